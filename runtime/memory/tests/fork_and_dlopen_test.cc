#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstring>
#include <latch>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/out_of_memory.h"
#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/tests/exercise.h"
#include "runtime/memory/tests/parked_thread.h"
#include "runtime/memory/tests/process.h"

namespace coppice::test {
namespace {

// Threads that allocate, create, destroy, trim and read reports for as long as this lives.
class Bustle {
 public:
  explicit Bustle(Arena* arena) {
    for (std::thread& thread : threads_) {
      thread = std::thread([this, arena] {
        for (int round = 0; !done_; ++round) {
          EXPECT_TRUE(Exercise(arena));
          if (round % 16 == 0) TakeSnapshot();
          if (round % 256 == 0) Trim();
        }
      });
    }
  }
  ~Bustle() {
    done_ = true;
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  std::atomic<bool> done_ = false;
  std::thread threads_[3];
};

TEST(Fork, WhileOtherThreadsWorkAndTheChildDoesTheSame) {
  const UniqueArena arena = MakeArena("shared");
  const char* inherited = arena->CopyString("inherited");
  const Bustle bustle(arena.get());
  for (int round = 0; round < 40; ++round) {
    ASSERT_TRUE(PassesInChild([&] {
      const Bustle in_child(arena.get());
      EXPECT_TRUE(Exercise(arena.get()));
      EXPECT_STREQ(inherited, "inherited");
      EXPECT_EQ(TakeSnapshot(arena.get()).arenas[0].name, "shared");
      Trim();
    }));
  }
}

bool older_handlers_work = false;

void OlderHandler() {
  if (!older_handlers_work) return;
  EXPECT_TRUE(Exercise(Arena::Root()));
  Trim();
}

// Before the runtime starts, so these run inside its own.
void RegisterOlderHandlers() { pthread_atfork(OlderHandler, OlderHandler, OlderHandler); }
[[gnu::section(".preinit_array"), gnu::used]] void (*preinit)() = RegisterOlderHandlers;

TEST(Fork, HandlersOlderThanOursMayUseArenas) {
  const Bustle bustle(Arena::Root());
  older_handlers_work = true;
  for (int round = 0; round < 10; ++round) {
    std::thread([] {  // It has never allocated.
      EXPECT_TRUE(PassesInChild([] { const Bustle in_child(Arena::Root()); }));
    })
        .join();
  }
  older_handlers_work = false;
}

// As a crash reporter does, it allocates and forks. Then it exits with 0 if both worked.
void InstallCrashHandler() {
  signal(SIGABRT, [](int) {
    const auto exercise = [] { EXPECT_TRUE(Exercise(Arena::Root())); };
    std::thread(exercise).join();
    exercise();
    _exit(PassesInChild(exercise) && !testing::Test::HasFailure() ? 0 : 1);
  });
}

TEST(Abort, LeavesNoLockForTheCrashHandlerToWaitFor) {
  for (const size_t size : {100, 20'000, 300'000, 40 << 20}) {
    EXPECT_TRUE(PassesInChild([size] {
      const ParkedThread other;
      InstallCrashHandler();
      const UniqueArena arena = MakeArena("misused");
      void* block = arena->Allocate(size);
      arena->Allocate(size);
      Free(block);
      Free(block);
      Trim();
      Arena::Root()->Destroy();  // An unchecked arena may not have noticed.
      ADD_FAILURE();
    })) << size;
  }
}

TEST(Abort, ACrashHandlerMayRunOutOfMemoryToo) {
  const auto run_out_twice = [] {
    alarm(60);
    signal(SIGABRT, [](int) {
      signal(SIGABRT, [](int) { _exit(0); });
      Arena::Root()->Allocate(SIZE_MAX - 1);
    });
    Arena::Root()->Allocate(SIZE_MAX);
  };
  EXPECT_EXIT(run_out_twice(), testing::ExitedWithCode(0), "551615 bytes.*551614 bytes");
}

TEST(Fork, TheChildFreesAndDestroysWhatAVanishedThreadMade) {
  ParkedThread thread;
  UniqueArena arena;
  std::vector<void*> blocks(10'000);
  thread.Run([&] {
    arena = MakeArena("theirs");
    SwapCurrentArena(arena.get());
    for (size_t i = 0; i < blocks.size(); ++i) blocks[i] = Allocate(i % 100 == 0 ? 9000 : 48);
  });
  EXPECT_TRUE(PassesInChild([&] {
    for (void* block : blocks) Free(block);
    EXPECT_EQ(arena->Stats().in_use, 0);
    arena.reset();
    EXPECT_TRUE(Exercise(Arena::Root()));
  }));
}

TEST(Fork, ANewThreadMayTakeTheStackOfAVanishedOne) {
  UniqueArena top = MakeArena("top");
  std::latch made(1);
  std::latch forked(1);
  std::thread vanishing([&] {
    const UniqueArena arena = MakeArena("theirs", top.get());
    MemSpace space(arena.get());
    space.Allocate(100);
    made.count_down();
    forked.wait();
  });
  made.wait();
  EXPECT_TRUE(PassesInChild([&] {
    std::thread([&] {
      std::vector<char> expected(64 << 10, 'x');
      void* on_stack = memcpy(alloca(expected.size()), expected.data(), expected.size());
      EXPECT_EQ(TakeSnapshot(top.get()).arenas.size(), 2);
      top.reset();
      EXPECT_EQ(memcmp(on_stack, expected.data(), expected.size()), 0);
    }).join();
  }));
  forked.count_down();
  vanishing.join();
}

TEST(Dlopen, ThreadsAndForksOutliveALibraryWithItsOwnRuntime) {
  const char* path = "runtime/memory/tests/libplugin.so";
  for (int round = 0; round < 5; ++round) {
    ParkedThread thread;  // It exits after the library has gone.
    void* library = dlopen(path, RTLD_NOW);
    ASSERT_NE(library, nullptr) << dlerror();
    auto* exercise = reinterpret_cast<bool (*)()>(dlsym(library, "ExercisePlugin"));
    thread.Run([&] { EXPECT_TRUE(exercise() && Exercise(Arena::Root())); });
    ASSERT_EQ(dlclose(library), 0);
    ASSERT_EQ(dlopen(path, RTLD_NOW | RTLD_NOLOAD), nullptr) << "it was not unloaded";
    EXPECT_TRUE(PassesInChild([] { EXPECT_TRUE(Exercise(Arena::Root())); }));
  }
}

TEST(Fork, WhileAPhaseIsOpenAndArenasEnd) {
  PhaseLog log;
  log.Begin("forking");
  const std::jthread ender([](const std::stop_token& stop) {
    while (!stop.stop_requested()) MakeArena("brief")->Allocate(8);
  });
  for (int i = 0; i < 30; ++i) EXPECT_TRUE(PassesInChild([] { MakeArena("child")->Allocate(8); }));
}

}  // namespace
}  // namespace coppice::test
