// malloc at the awkward moments of a process's life. The same cases run linked and preloaded.

#include <dlfcn.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>
#include <unwind.h>

#include <atomic>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/malloc/tests/exercise.h"

extern "C" void __register_frame(void* table);
extern "C" void __deregister_frame(void* table);

namespace coppice {
namespace {

bool worked_before_constructors = false;
bool worked_in_fork_handlers = true;

void ExerciseInForkHandler() {
  if (exercise_in_fork_handlers) worked_in_fork_handlers &= ExerciseMalloc();
}

// Before any library's constructor, so these handlers would be older than the heap's own.
void BeforeConstructors() {
  pthread_atfork(ExerciseInForkHandler, ExerciseInForkHandler, ExerciseInForkHandler);
  worked_before_constructors = ExerciseMalloc();
}
[[gnu::section(".preinit_array"), gnu::used]] void (*preinit)() = BeforeConstructors;

TEST(Lifecycle, BeforeMain) { EXPECT_TRUE(worked_before_constructors); }

TEST(LifecycleDeathTest, AfterMain) {
  const auto exit_with_a_static = [] {
    static const struct Last {
      ~Last() { fputs(ExerciseMalloc() ? "worked" : "failed", stderr); }
    } last;
    exit(0);
  };
  EXPECT_EXIT(exit_with_a_static(), testing::ExitedWithCode(0), "worked");
}

TEST(Lifecycle, InEveryRoundOfTlsDestructors) {
  static pthread_key_t key;
  static std::atomic<int> worked;
  worked = 0;
  ASSERT_EQ(pthread_key_create(&key,
                               [](void* block) {
                                 free(block);
                                 worked += ExerciseMalloc();
                                 pthread_setspecific(key, malloc(10));
                               }),
            0);
  for (int i = 0; i < 20; ++i) std::thread([] { pthread_setspecific(key, malloc(10)); }).join();
  EXPECT_EQ(worked, 20 * sysconf(_SC_THREAD_DESTRUCTOR_ITERATIONS));
  pthread_key_delete(key);
}

TEST(Lifecycle, InALibraryThatComesAndGoes) {
  for (int round = 0; round < 10; ++round) {
    void* library = dlopen("runtime/malloc/tests/libplugin.so", RTLD_NOW);
    ASSERT_NE(library, nullptr) << dlerror();
    auto* greet = reinterpret_cast<char* (*)()>(dlsym(library, "Greet"));
    char* greeting = nullptr;
    std::thread([&] { greeting = greet(); }).join();
    ASSERT_EQ(dlclose(library), 0);
    EXPECT_STREQ(greeting, "hello");
    free(greeting);
  }
}

// The unwinder sorts a JIT's tables, with malloc, under its own lock.
TEST(Lifecycle, InsideTheUnwinderAfterAJitHasRegisteredFrames) {
  // A common entry with no augmentation, one function of a byte at address 16, and the end.
  alignas(8) static uint32_t table[] = {12, 0, 0x78010001, 0x10, 20, 20, 16, 0, 1, 0, 0};
  __register_frame(table);
  int frames = 0;
  const auto count = [](_Unwind_Context*, void* sum) {
    ++*static_cast<int*>(sum);
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(count, &frames);
  __deregister_frame(table);
  EXPECT_GT(frames, 3);
}

TEST(Lifecycle, AcrossForkWhileThreadsAllocate) {
  std::atomic<bool> done = false;
  std::vector<std::thread> threads(3);
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      for (; !done; std::this_thread::yield()) EXPECT_TRUE(ExerciseMalloc());
    });
  }
  for (int round = 0; round < 10; ++round) {
    const pid_t child = fork();
    if (child == 0) {
      bool worked = false;
      std::thread([&] { worked = ExerciseMalloc(); }).join();
      _exit(worked && worked_in_fork_handlers && ExerciseMalloc() ? 0 : 1);
    }
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
  }
  done = true;
  for (std::thread& thread : threads) thread.join();
  EXPECT_TRUE(worked_in_fork_handlers);
}

}  // namespace
}  // namespace coppice
