// Compares the walk with the C++ library's, in a dynamic program and in a static one.

#include "runtime/memory/internal/stacks/walk.h"

#include <alloca.h>
#include <dlfcn.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unwind.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#include "runtime/memory/internal/stacks/symbols.h"

namespace coppice::internal {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

thread_local std::vector<Frame> last_walk;

[[gnu::noinline]] void CompareWalks() {
  std::vector<uintptr_t> expected;
  const auto add = [](_Unwind_Context* context, void* addresses) {
    int interrupted = 0;
    if (const uintptr_t address = _Unwind_GetIPInfo(context, &interrupted)) {
      static_cast<std::vector<uintptr_t>*>(addresses)->push_back(address + interrupted);
    }
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(add, &expected);
  for (const char* rules : {"read", "cached"}) {
    last_walk.resize(100);
    last_walk.resize(WalkStack(last_walk));
    std::vector<uintptr_t> actual = {expected[0]};  // The two calls from here differ.
    for (size_t i = 1; i < last_walk.size(); ++i) actual.push_back(last_walk[i].address());
    EXPECT_EQ(actual, expected) << rules;
  }
}

std::vector<std::string> Names(const std::vector<Frame>& frames) {
  std::vector<std::string> names;
  names.reserve(frames.size());
  for (const Frame frame : frames) names.emplace_back(NameOf(frame).data());
  return names;
}

// Keeps a local in its frame, and the call before it from being a jump.
void Use(const void* memory) { asm volatile("" : : "r"(memory) : "memory"); }

[[gnu::noinline]] void WithLargeFrame() {
  std::array<char, 300'000> memory;
  CompareWalks();
  Use(&memory);
}

[[gnu::noinline]] void WithRealignedFrame(size_t bytes) {
  alignas(128) char aligned = 0;
  void* memory = alloca(bytes);
  Use(&bytes);
  bytes > 100 ? WithRealignedFrame(bytes - 100) : WithLargeFrame();
  Use(memory);
  Use(&aligned);
}

TEST(Walk, PassesFramesOfEveryShape) {
  WithRealignedFrame(550);
  EXPECT_EQ(Names(last_walk)[1], "coppice::internal::(anonymous namespace)::WithLargeFrame()");
  EXPECT_THAT(Names(last_walk), Contains("main"));
}

TEST(Walk, PassesLibcOnSeveralThreadsAtOnce) {
  const auto sort = [] {
    std::array<int, 8> numbers{};
    qsort(numbers.data(), numbers.size(), sizeof(int), [](const void*, const void*) {
      CompareWalks();
      return 0;
    });
    EXPECT_THAT(Names(last_walk), Contains(HasSubstr("qsort")));
  };
  const std::array<std::jthread, 3> threads = {std::jthread(sort), std::jthread(sort),
                                               std::jthread(sort)};
}

TEST(Walk, LeavesASignalHandlerAndItsStack) {
#ifdef __SANITIZE_THREAD__
  GTEST_SKIP() << "The comparison allocates, which ThreadSanitizer forbids in any handler.";
#endif
  static std::array<char, 1 << 20> memory;
  const stack_t stack{.ss_sp = memory.data(), .ss_flags = 0, .ss_size = memory.size()};
  stack_t usual;
  ASSERT_EQ(sigaltstack(&stack, &usual), 0);
  struct sigaction action {};
  action.sa_handler = [](int) { CompareWalks(); };
  action.sa_flags = SA_ONSTACK;
  ASSERT_EQ(sigaction(SIGUSR1, &action, nullptr), 0);
  raise(SIGUSR1);
  sigaltstack(&usual, nullptr);
  EXPECT_THAT(Names(last_walk), Contains("main"));
}

#ifndef STATIC_PROGRAM
// The two have the same code at the same places, but for the size of a frame.
TEST(Walk, TellsALibraryFromTheOneThatWasClosedAtItsAddress) {
  std::vector<Frame> frames;
  for (const std::string name : {"thin", "wide"}) {
    void* library = dlopen(("runtime/memory/internal/stacks/lib" + name + ".so").c_str(), RTLD_NOW);
    ASSERT_NE(library, nullptr) << dlerror();
    reinterpret_cast<void (*)(void (*)())>(dlsym(library, "Enter"))(CompareWalks);
    frames.insert(frames.end(), {last_walk[1], last_walk[2]});
    dlclose(library);
  }
  // The second is stripped of all but its exported names.
  EXPECT_THAT(
      Names(frames),
      ::testing::ElementsAre("Inner()", "Enter", ::testing::StartsWith("libwide.so+0x"), "Enter"));
}
#endif

}  // namespace
}  // namespace coppice::internal
