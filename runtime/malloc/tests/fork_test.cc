// Forks that glibc's malloc allows. The same cases run linked and preloaded.

#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "gtest/gtest.h"
#include "runtime/malloc/tests/exercise.h"

namespace coppice {
namespace {

constexpr unsigned kHangSeconds = 60;

// In a new process, which has never had a second thread.
void ExpectAlone(bool (*body)()) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto run = [body] {
    alarm(kHangSeconds);
    _exit(body() ? 0 : 1);
  };
  EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
}

template <typename Fork>
bool InChildOf(Fork make_child, bool (*body)()) {
  const auto child = static_cast<pid_t>(make_child());
  if (child == 0) {
    alarm(kHangSeconds);
    _exit(body() ? 0 : 1);
  }
  int status = -1;
  return waitpid(child, &status, 0) == child && status == 0;
}

bool DoNothing() { return true; }

// If the two shared a cache, the block that one has just freed would be the other's next.
bool ANewThreadHasItsOwnCache() {
  std::atomic<void*> theirs = nullptr;
  std::atomic<bool> done = false;
  free(malloc(48));
  std::thread thread([&] {
    std::atomic<void*> block = malloc(48);
    free(block);
    theirs = block.load();
    while (!done) std::this_thread::yield();
  });
  while (theirs == nullptr) std::this_thread::yield();
  void* mine = malloc(48);
  const bool apart = mine != theirs;
  free(mine);
  done = true;
  thread.join();
  return apart && ExerciseMalloc();
}

TEST(ForkDeathTest, WithoutHandlersThreadsStillShareNothing) {
  ExpectAlone([] {
    for (int i = 0; i < 100; ++i) ExerciseMalloc();
    const auto clone = [] { return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0); };
    return InChildOf(clone, ANewThreadHasItsOwnCache) && InChildOf(fork, ANewThreadHasItsOwnCache);
  });
}

TEST(ForkDeathTest, InASignalHandlerOfALoneThread) {
  ExpectAlone([] {
    static std::atomic<int> forks = 0;
    exercise_in_fork_handlers = false;  // A signal handler may not allocate.
    signal(SIGPROF, [](int) { forks += InChildOf(fork, DoNothing); });
    const itimerval often{{0, 1000}, {0, 1000}};
    setitimer(ITIMER_PROF, &often, nullptr);
    // A block of this size takes a lock each time.
    while (forks < 30) free(realloc(malloc(1 << 20), 2 << 20));
    return true;
  });
}

// The reader holds its stream and allocates; the flusher holds the list of streams and waits for
// it.
TEST(ForkDeathTest, BesideGetlineAndFlushingEveryStream) {
  ExpectAlone([] {
    static std::atomic<bool> reading = false;
    const auto slow_read = [](void*, char* buffer, size_t) -> ssize_t {
      reading = true;
      usleep(200'000);
      *buffer = '\n';
      return ExerciseMalloc() ? 1 : -1;
    };
    FILE* stream = fopencookie(nullptr, "r", {slow_read, nullptr, nullptr, nullptr});
    char* line = nullptr;
    size_t capacity = 0;
    std::thread reader([&] { EXPECT_EQ(getline(&line, &capacity, stream), 1); });
    while (!reading) std::this_thread::yield();
    std::thread flusher([] { fflush(nullptr); });
    usleep(50'000);
    const bool forked = InChildOf(fork, [] {
      std::thread([] { fflush(nullptr); }).join();
      return true;
    });
    reader.join();
    flusher.join();
    std::thread([] { fflush(nullptr); }).join();
    return forked && !testing::Test::HasFailure();
  });
}

}  // namespace
}  // namespace coppice
