// Running out of address space for real. Each case has a fresh process.

#include <sys/resource.h>

#include <barrier>
#include <csignal>
#include <new>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/out_of_memory.h"
#include "runtime/memory/tests/process.h"

namespace coppice::test {
namespace {

constexpr size_t kAddressSpace = 512 * kMiB;

void LimitAddressSpace() {
  const rlimit limit{kAddressSpace, kAddressSpace};
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

// Returns how many bytes it got.
size_t Exhaust(Arena& arena, size_t block_size) {
  size_t total = 0;
  while (arena.TryAllocate(block_size) != nullptr) total += block_size;
  return total;
}

TEST(Exhaustion, MoreThanHalfIsUsableAgainAndAgainAtAnySize) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    for (const size_t size : {size_t{1000}, 40 * kMiB, size_t{100'000}, 300 * kMiB, 3 * kMiB}) {
      const UniqueArena arena = MakeArena("greedy");
      const size_t total = Exhaust(*arena, size);
      EXPECT_GT(total, kAddressSpace / 2) << size;
      EXPECT_GE(arena->Stats().in_use, total);
    }
  }));
}

TEST(Exhaustion, ABlockGrowsToMostOfTheAddressSpace) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    void* block = Arena::Root()->Allocate(20 * kMiB);
    while (void* grown = TryReallocate(block, UsableSize(block) + 10 * kMiB)) block = grown;
    EXPECT_GT(UsableSize(block), kAddressSpace * 3 / 4);
  }));
}

TEST(Exhaustion, FreedAddressesGoBackToTheProcess) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    Exhaust(*MakeArena("greedy"), 1000);
    Trim();
    EXPECT_LT(MappedBytes(), kAddressSpace / 4);
  }));
}

TEST(Exhaustion, AHandlerThatThrowsAbandonsOneJob) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    static AllocationFailure seen;
    SetOutOfMemoryHandler([](const AllocationFailure& failure) {
      seen = failure;
      throw std::bad_alloc();
    });
    const UniqueArena survivor = MakeArena("survivor");
    const char* text = survivor->CopyString("still here");
    UniqueArena job = MakeArena("job");
    EXPECT_THROW(
        while (true) { job->Allocate(kMiB); }, std::bad_alloc);
    EXPECT_EQ(seen.arena, job.get());
    EXPECT_EQ(seen.size, kMiB);
    EXPECT_EQ(seen.limited_by, nullptr);
    job.reset();
    EXPECT_NE(survivor->TryAllocate(256 * kMiB), nullptr);
    EXPECT_STREQ(text, "still here");
  }));
}

TEST(Exhaustion, TheReserveIsSpentBeforeAFailureAndOnlyOnce) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    EXPECT_FALSE(SetEmergencyReserve(kAddressSpace));
    ASSERT_TRUE(SetEmergencyReserve(300 * kMiB));
    EXPECT_EQ(MakeArena("limited", nullptr, {.limit = kMiB})->TryAllocate(2 * kMiB), nullptr);
    EXPECT_GT(MappedBytes(), 300 * kMiB) << "a limit spent the reserve";
    const UniqueArena arena = MakeArena("greedy");
    EXPECT_NE(arena->TryAllocate(300 * kMiB), nullptr);
    EXPECT_EQ(arena->TryAllocate(300 * kMiB), nullptr);
  }));
}

TEST(Exhaustion, AHopelessReallocationCostsNothing) {
  EXPECT_TRUE(PassesInChild([] {
    LimitAddressSpace();
    const UniqueArena arena = MakeArena("growing");
    void* block = arena->Allocate(64 * kMiB);
    const size_t mapped = MappedBytes();
    EXPECT_EQ(TryReallocate(block, size_t{1} << 45), nullptr);
    EXPECT_LT(MappedBytes(), mapped + kMiB);
  }));
}

TEST(ExhaustionDeathTest, TheDefaultHandlerNamesTheArenaAndTheLargest) {
  const auto run_out = [] {
    LimitAddressSpace();
    Arena* hog = Arena::Create("hog");
    Arena* victim = Arena::Create("victim", Arena::Create("pass"));
    Exhaust(*hog, kMiB);
    victim->Allocate(5'000'000);
  };
  EXPECT_EXIT(run_out(), testing::KilledBySignal(SIGABRT),
              "^An allocation failure occurred; heap memory may be exhausted.\n"
              ".*pass.*victim.*5000000 bytes.*Largest arenas:\n[^\n]*hog");
}

TEST(ExhaustionDeathTest, ThreadsThatRunOutTogetherMakeOneReport) {
  const auto run_out = [] {
    LimitAddressSpace();
    constexpr int kThreads = 8;
    Arena* arena = Arena::Create("shared");
    std::barrier start(kThreads);
    std::vector<std::thread> threads(kThreads);
    for (std::thread& thread : threads) {
      thread = std::thread([&] {
        start.arrive_and_wait();
        arena->Allocate(kAddressSpace);
      });
    }
    for (std::thread& thread : threads) thread.join();
  };
  // On a busy machine, some threads may come too late for the report.
  EXPECT_EXIT(run_out(), testing::KilledBySignal(SIGABRT),
              "^Multiple errors:\n"
              "(An allocation failure occurred; heap memory may be exhausted.\n"
              "  arena: [^\n]*shared'\n  size: 536870912 bytes\n){2,8}"
              "Largest arenas:\n( +[0-9]+ bytes [^\n]*\n)+$");
}

}  // namespace
}  // namespace coppice::test
