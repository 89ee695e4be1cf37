// Threads that park, exit and race with the end of an arena.

#include <limits.h>
#include <pthread.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <functional>
#include <latch>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/report/text_report.h"
#include "runtime/memory/tests/exercise.h"
#include "runtime/memory/tests/parked_thread.h"

namespace coppice::test {
namespace {

// ThreadSanitizer itself lets go of a thread in the last round.
#ifdef __SANITIZE_THREAD__
constexpr int kLastRound = PTHREAD_DESTRUCTOR_ITERATIONS - 1;
#else
constexpr int kLastRound = PTHREAD_DESTRUCTOR_ITERATIONS;
#endif

// Runs a job in the last round of TLS destructors, on each thread that asks.
class LastRites {
 public:
  explicit LastRites(std::function<void()> job) : job_(std::move(job)) {
    pthread_key_create(&key_, [](void* self) { static_cast<LastRites*>(self)->OnRound(); });
  }
  ~LastRites() { pthread_key_delete(key_); }

  void Request() { pthread_setspecific(key_, this); }

 private:
  void OnRound() {
    thread_local int round = 0;
    ++round < kLastRound ? Request() : job_();
  }

  std::function<void()> job_;
  pthread_key_t key_;
};

std::vector<FilledBlock> AllocateMany(Arena& arena, size_t count) {
  std::vector<FilledBlock> blocks;
  for (size_t i = 0; i < count; ++i) {
    const size_t size = i % 64 == 63 ? 6000 : 16 + i % 5 * 24;
    blocks.emplace_back(arena.Allocate(size), size, i);
  }
  return blocks;
}

void CheckAndFree(const std::vector<FilledBlock>& blocks) {
  for (const FilledBlock& block : blocks) {
    ASSERT_TRUE(block.intact());
    Free(block.address());
  }
}

TEST(ThreadExit, TheLastTlsDestructorAllocatesAndFrees) {
  const UniqueArena arena = MakeArena("shared");
  std::vector<FilledBlock> blocks;
  int runs = 0;
  LastRites rites([&] {
    CheckAndFree(blocks);
    blocks = AllocateMany(*arena, 100);
    runs += Exercise(arena.get());
  });
  for (int i = 0; i < 20; ++i) {
    std::thread([&] {
      rites.Request();
      // Every other thread meets the runtime for the first time in that destructor.
      if (i % 2 == 0) CheckAndFree(std::exchange(blocks, AllocateMany(*arena, 2000)));
    }).join();
  }
  CheckAndFree(blocks);
  EXPECT_EQ(runs, 20);
  EXPECT_EQ(arena->Stats().in_use, 0);
}

TEST(ThreadExit, TheCurrentArenaEndsDuringTheTlsDestructors) {
  Arena* arena = Arena::Create("current");
  std::latch exiting(1);
  std::latch destroyed(1);
  LastRites rites([&] {
    exiting.count_down();
    destroyed.wait();
    EXPECT_EQ(CurrentArena(), Arena::Root());
  });
  std::thread thread([&] {
    SwapCurrentArena(arena);
    rites.Request();
  });
  exiting.wait();
  arena->Destroy();
  destroyed.count_down();
  thread.join();
}

TEST(ParkedThreads, AStrangerDestroysTheirArenaAndANewOneTakesItsAddress) {
  std::array<ParkedThread, 3> users;
  Arena* arena = Arena::Create("first");
  int same_address = 0;
  for (int round = 0; round < 12; ++round) {
    std::vector<FilledBlock> kept;
    size_t in_use = 0;
    for (ParkedThread& user : users) {
      user.Run([&] {
        CheckAndFree(AllocateMany(*arena, round % 2 == 0 ? 2000 : 5));  // Leaves caches behind.
        for (const FilledBlock& block : AllocateMany(*arena, 100)) {
          EXPECT_EQ(OwnerOf(block.address()), arena);
          in_use += UsableSize(block.address());
          kept.push_back(block);
        }
      });
    }
    EXPECT_EQ(arena->Stats().in_use, in_use);
    for (const FilledBlock& block : kept) ASSERT_TRUE(block.intact());
    std::thread([&] {
      arena->Destroy();
      // Whatever the order of reuse, the address comes round again.
      std::vector<UniqueArena> elsewhere;
      while (elsewhere.size() < 100 && (elsewhere.empty() || elsewhere.back().get() != arena)) {
        elsewhere.push_back(MakeArena("next"));
      }
      same_address += elsewhere.back().get() == arena;
      arena = elsewhere.back().release();
    }).join();
  }
  arena->Destroy();
  EXPECT_GT(same_address, 0);
}

TEST(ParkedThreads, TheirCurrentArenaBecomesTheRoot) {
  ParkedThread thread;
  for (const auto end : {&Arena::Destroy, &Arena::MergeIntoParent}) {
    const UniqueArena parent = MakeArena("parent");
    Arena* arena = Arena::Create("current", parent.get());
    thread.Run([&] { SwapCurrentArena(arena); });
    (arena->*end)();
    const UniqueArena successor = MakeArena("at the same address, perhaps");
    thread.Run([] {
      void* block = Allocate(10);
      EXPECT_EQ(OwnerOf(block), Arena::Root());
      Free(block);
    });
  }
}

TEST(Merge, WhileTheMakerAndAStrangerFreeItsBlocks) {
  const UniqueArena parent = MakeArena("parent");
  for (int round = 0; round < 60; ++round) {
    Arena* child = Arena::Create("child", parent.get());
    const size_t count = round % 3 == 0 ? 20 : 3000;
    const std::vector<FilledBlock> mine = AllocateMany(*child, count);
    std::latch start(3);
    std::thread maker([&] {
      const std::vector<FilledBlock> own = AllocateMany(*child, count);
      if (round % 2 == 0) CheckAndFree(AllocateMany(*parent, count));
      start.arrive_and_wait();
      CheckAndFree(own);
    });
    std::thread stranger([&] {
      start.arrive_and_wait();
      CheckAndFree(mine);
    });
    start.arrive_and_wait();
    child->MergeIntoParent();
    maker.join();
    stranger.join();
    ASSERT_EQ(parent->Stats().in_use, 0) << "round " << round;
  }
}

TEST(Reports, AreReadWhileTheTreeChanges) {
  const UniqueArena top = MakeArena("top");
  std::atomic<int> working = 2;
  const auto change = [&] {
    const UniqueArena own = MakeArena("own", top.get());
    for (int round = 0; round < 200; ++round) {
      EXPECT_TRUE(Exercise(round % 2 == 0 ? top.get() : Arena::Create("nested", own.get())));
      if (round % 8 == 0) own->Reset();
    }
    --working;
  };
  const std::array<std::jthread, 2> threads = {std::jthread(change), std::jthread(change)};
  do {
    const ArenaStats stats = top->Stats();
    ASSERT_LE(stats.in_use, stats.allocated);
    const Snapshot snapshot = TakeSnapshot(top.get());
    for (const ArenaSnapshot& arena : snapshot.arenas) {
      ASSERT_LE(arena.stats.in_use, arena.stats.allocated) << arena.name;
      ASSERT_FALSE(arena.name.empty());
    }
    ASSERT_NE(TextReport(snapshot, 2).find("'top'"), std::string::npos);
    std::this_thread::yield();
  } while (working != 0);
}

// Shrinking leaves a block in its large page, which can then hold any number of them.
TEST(RemoteFrees, OfVeryManyBlocksOfOnePageAreAllCollected) {
  const UniqueArena arena = MakeArena("shrunk", nullptr, {.page_size = 8 << 20});
  if (arena->checks() == Checks::kDebug) GTEST_SKIP() << "every block moves, and slowly";
  std::vector<void*> blocks(70'000);
  for (void*& block : blocks) block = Reallocate(arena->Allocate(5000), 16);
  std::thread([&] {
    for (void* block : blocks) Free(block);
  }).join();
  EXPECT_EQ(arena->Stats().in_use, 0);
}

TEST(RemoteFrees, OfTheSameBlocksAgainAndAgainAreAllCollected) {
  const UniqueArena arena = MakeArena("relay");
  ParkedThread consumer;
  std::vector<void*> blocks(500);
  for (int round = 0; round < 300; ++round) {
    for (void*& block : blocks) block = arena->Allocate(8);
    consumer.Run([&] { std::for_each(blocks.begin(), blocks.end(), Free); });
  }
  EXPECT_EQ(arena->Stats().in_use, 0U);
}

TEST(Merge, KeepsTheOrderOfCallbacksFromSeveralThreads) {
  std::vector<int> order;
  UniqueArena parent = MakeArena("parent");
  Arena* child = Arena::Create("child", parent.get());
  ParkedThread worker;
  for (int i = 0; i < 12; ++i) {
    const auto note = [&order, i] { order.push_back(i); };
    if (i % 4 == 3) {
      worker.Run([&] { child->OnDestroy(note); });
    } else {
      parent->OnDestroy(note);
    }
  }
  child->MergeIntoParent();
  parent.reset();
  EXPECT_EQ(order, (std::vector<int>{11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0}));
}

TEST(ThreadExit, AnotherThreadEndsTheCurrentArenaOfTheLastTlsDestructor) {
  UniqueArena arena = MakeArena("current");
  ParkedThread stranger;
  Arena* afterwards = nullptr;
  LastRites rites([&] {
    SwapCurrentArena(arena.get());
    stranger.Run([&] { arena.reset(); });
    afterwards = CurrentArena();
  });
  std::thread([&] {
    Free(arena->Allocate(1));
    rites.Request();
  }).join();
  EXPECT_EQ(afterwards, Arena::Root());
}

}  // namespace
}  // namespace coppice::test
