// What the kernel sees of the heap. Each case has a fresh process.

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <functional>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/tests/parked_thread.h"
#include "runtime/memory/tests/process.h"

namespace coppice::test {
namespace {

struct Link {
  Link* next;
};

// Every page of the blocks is written to. Half the bytes are in small blocks.
Link* AllocateChain(Arena& arena, size_t bytes) {
  Link* chain = nullptr;
  for (size_t i = 0, total = 0; total < bytes; ++i) {
    const size_t size = i % 200 == 0 ? 5000 + i * 7 % 200'000 : 16 + i * 7 % 1000;
    chain = new (memset(arena.Allocate(size), 1, size)) Link{chain};
    total += size;
  }
  return chain;
}

void FreeChain(Link* chain) {
  while (chain != nullptr) Free(std::exchange(chain, chain->next));
}

// Returns the resident size from before.
size_t FreeAnExitedThreadsBlocks(Arena& arena) {
  const size_t before = ResidentBytes();
  Link* chain = nullptr;
  std::thread([&] { chain = AllocateChain(arena, 500'000'000); }).join();
  EXPECT_GT(ResidentBytes(), before + 490'000'000);
  FreeChain(chain);
  return before;
}

// The deadline only ends a failure; the purge delay is about a second.
void ExpectLightUseToShrinkTo(size_t resident, const std::function<void()>& light_use) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (ResidentBytes() > resident && std::chrono::steady_clock::now() < deadline) {
    for (int i = 0; i < 10; ++i) light_use();
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  EXPECT_LE(ResidentBytes(), resident);
}

// After a tenth of the rounds, the other nine tenths add next to nothing.
void ExpectSteadySize(size_t rounds, const std::function<void(size_t)>& round) {
  for (size_t i = 0; i < rounds / 10; ++i) round(i);
  const size_t resident = ResidentBytes();
  const size_t mapped = MappedBytes();
  for (size_t i = rounds / 10; i < rounds; ++i) round(i);
  EXPECT_LE(ResidentBytes(), resident + kMiB);
  EXPECT_LE(MappedBytes(), mapped + kMiB);
}

void UseBriefly(Arena& arena, size_t round) {
  for (size_t i = 0; i < 5; ++i)
    *static_cast<char*>(arena.Allocate((round + i * 97) % 700 + 1)) = 1;
  if (round % 16 == 0) *static_cast<char*>(arena.Allocate(20'000)) = 1;
}

TEST(Footprint, TrimReturnsWhatAnExitedThreadAllocated) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("big");
    const size_t before = FreeAnExitedThreadsBlocks(*arena);
    Trim();
    EXPECT_LT(ResidentBytes(), before + 4 * kMiB);
    EXPECT_EQ(arena->Stats().in_use, 0);
  }));
}

TEST(Footprint, LightUseReturnsItWithoutTrim) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("big");
    const size_t before = FreeAnExitedThreadsBlocks(*arena);
    ExpectLightUseToShrinkTo(before + 6 * kMiB, [&] { Free(arena->Allocate(64)); });
  }));
}

TEST(Footprint, TrimReachesAParkedThreadsPages) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("big");
    ParkedThread thread;
    const size_t before = ResidentBytes();
    Link* chain = nullptr;
    thread.Run([&] { chain = AllocateChain(*arena, 60 * kMiB); });
    FreeChain(chain);
    Trim();
    EXPECT_LT(ResidentBytes(), before + 4 * kMiB);
  }));
}

TEST(Footprint, ShortScopesAloneReturnADestroyedArenasPages) {
  EXPECT_TRUE(PassesInChild([] {
    const size_t before = ResidentBytes();
    AllocateChain(*MakeArena("big"), 60 * kMiB);
    ExpectLightUseToShrinkTo(before + 6 * kMiB, [] { MakeArena("scope")->Allocate(64); });
  }));
}

TEST(Footprint, ThousandsOfShortThreadsReachASteadySize) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("shared");
    Link* left_behind = nullptr;
    ExpectSteadySize(3000, [&](size_t) {
      std::thread([&] {
        FreeChain(std::exchange(left_behind, AllocateChain(*arena, 50'000)));
      }).join();
    });
  }));
}

TEST(Footprint, AMillionArenasReachASteadySize) {
  EXPECT_TRUE(PassesInChild([] {
    ExpectSteadySize(1'000'000, [](size_t round) { UseBriefly(*MakeArena("scope"), round); });
  }));
}

TEST(Footprint, AMillionResetsReachASteadySize) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("reused");
    ExpectSteadySize(1'000'000, [&](size_t round) {
      UseBriefly(*arena, round);
      arena->Reset();
    });
  }));
}

TEST(Footprint, MergedChildrenWhoseBlocksAreFreedReachASteadySize) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena parent = MakeArena("parent");
    ExpectSteadySize(100'000, [&](size_t round) {
      Arena* child = Arena::Create("child", parent.get());
      void* result = child->Allocate(round % 16 == 0 ? 20'000 : round % 700);
      child->MergeIntoParent();
      Free(result);
    });
  }));
}

TEST(Footprint, ASmallProgramPaysUnderOneMegabyte) {
  EXPECT_TRUE(PassesInChild([] {
    const size_t before = ResidentBytes();
    const UniqueArena arena = MakeArena("small");
    const Link* chain = AllocateChain(*arena, 100'000);
    EXPECT_LT(ResidentBytes(), before + 1'000'000);
    // Marked "no huge pages", so the figure holds where the machine's setting is "always".
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) == 0) {
      EXPECT_NE(MappingFlags(chain).find(" nh"), std::string::npos);
    }
  }));
}

TEST(Footprint, ManyArenasTakeFewMappings) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena parent = MakeArena("parent");
    std::vector<Arena*> arenas(100'000);
    for (Arena*& arena : arenas) (arena = Arena::Create("one", parent.get()))->Allocate(100);
    for (size_t i = 0; i < arenas.size(); i += 2) arenas[i]->Destroy();
    Trim();
    EXPECT_LT(MappingCount(), 1000);
  }));
}

TEST(Footprint, ManyLargeBlocksTakeFewMappings) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("large");
    std::vector<void*> blocks(100'000);
    for (void*& block : blocks) block = arena->Allocate(5000);
    for (size_t i = 0; i < blocks.size(); i += 2) Free(blocks[i]);
    Trim();
    EXPECT_LT(MappingCount(), 1000);
  }));
}

TEST(Footprint, UntouchedBlocksAreNotResident) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("untouched");
    const size_t before = ResidentBytes();
    for (int i = 0; i < 500; ++i) arena->Allocate(kMiB);
    for (int i = 0; i < 100; ++i) arena->Allocate(2 * kMiB, 2 * kMiB);
    EXPECT_LT(ResidentBytes(), before + 12 * kMiB);
  }));
}

TEST(Footprint, TrimReachesTheCachesOfIdleThreads) {
  EXPECT_TRUE(PassesInChild([] {
    std::vector<ParkedThread> threads(100);
    const size_t before = ResidentBytes();
    for (ParkedThread& thread : threads) {
      thread.Run([] { FreeChain(AllocateChain(*Arena::Root(), 2 * kMiB)); });
    }
    Trim();
    EXPECT_LT(ResidentBytes(), before + threads.size() * 64 * 1024);
  }));
}

bool WantsHugePages(const void* address) {
  return MappingFlags(address).find(" hg") != std::string::npos;
}

TEST(Footprint, HugePagesGoToADenseHeapUntilItIsTrimmedOrTheyAreTurnedOff) {
  if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0) GTEST_SKIP();
  for (const bool allowed : {true, false}) {
    EXPECT_TRUE(PassesInChild([allowed] {
      SetHugePages(allowed);
      UniqueArena arena = MakeArena("dense");
      const void* last = nullptr;
      for (size_t i = 0; i < 20 * kMiB / 64; ++i) last = memset(arena->Allocate(64), 1, 64);
      EXPECT_EQ(WantsHugePages(last), allowed);
      arena.reset();
      Trim();
      EXPECT_FALSE(WantsHugePages(last));  // Or the kernel would fill the range again.
    }));
  }
}

TEST(Footprint, WithNoPurgeDelayMemoryGoesBackAtOnce) {
  EXPECT_TRUE(PassesInChild([] {
    SetPurgeDelay(std::chrono::milliseconds(0));
    const size_t before = ResidentBytes();
    AllocateChain(*MakeArena("big"), 60 * kMiB);
    EXPECT_LT(ResidentBytes(), before + 6 * kMiB);
  }));
}

TEST(Footprint, ACheckedArenasMetadataGoesBack) {
  EXPECT_TRUE(PassesInChild([] {
    const size_t before = ResidentBytes();
    UniqueArena arena = MakeArena("checked", nullptr, {.checks = Checks::kHardened});
    for (int i = 0; i < 5'000'000; ++i) arena->Allocate(8);
    arena.reset();
    Trim();
    EXPECT_LT(ResidentBytes(), before + 3 * kMiB);
  }));
}

TEST(Footprint, ArenasOfAnySizeHoldLittleMoreThanWasAsked) {
  for (size_t bytes = 16 << 10; bytes <= 8 * kMiB; bytes += bytes / 2) {
    EXPECT_TRUE(PassesInChild([bytes] {
      std::mt19937 random(1);
      size_t asked = 0;
      const size_t before = ResidentBytes();
      while (asked < 48 * kMiB) {
        Arena* arena = Arena::Create("function");
        for (const size_t end = asked + bytes; asked < end;) {
          const size_t size = 16 + random() % 31 * 8;
          memset(arena->Allocate(size), 1, size);
          asked += size;
        }
      }
      EXPECT_LT(ResidentBytes() - before, asked * 14 / 10);
    })) << bytes;
  }
}

TEST(Footprint, SmallArenasThatChurnForLongReuseTheirHoles) {
  std::mt19937 random(1);
  for (const auto& [count, largest] : {std::pair{100, 2048}, std::pair{400, 512}}) {
    const UniqueArena top = MakeArena("top");
    for (int i = 0; i < 100; ++i) Arena::Create("lasting", top.get());
    const UniqueArena arena = MakeArena("churn", top.get());
    std::vector<void*> blocks(count);
    for (int step = 0; step < 500 * count; ++step) {
      void*& block = blocks[random() % count];
      Free(block);
      block = arena->Allocate(16 + random() % largest);
    }
    EXPECT_LT(arena->Stats().allocated, 4 * arena->Stats().in_use) << count;
  }
}

TEST(Footprint, AParkedThreadThatFreedItsBlocksLeavesALimitToOthers) {
  EXPECT_TRUE(PassesInChild([] {
    const UniqueArena arena = MakeArena("limited", nullptr, {.limit = 8 << 20});
    ParkedThread worker;
    worker.Run([&] {
      std::vector<void*> blocks;
      for (size_t i = 0; i < 60'000; ++i) blocks.push_back(arena->Allocate(64 + i % 4 * 16));
      std::shuffle(blocks.begin(), blocks.end(), std::mt19937(1));
      std::for_each(blocks.begin(), blocks.end(), Free);
    });
    EXPECT_NE(arena->TryAllocate(7 << 20), nullptr);
  }));
}

}  // namespace
}  // namespace coppice::test
