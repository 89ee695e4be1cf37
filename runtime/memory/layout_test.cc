// Where unchecked arenas and MemSpaces put blocks, and what that costs. Under AddressSanitizer they
// add red zones, so none of this holds there.

#include <gtest/gtest.h>

#include <algorithm>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

namespace coppice {
namespace {

constexpr size_t kKiB = 1024;
constexpr size_t kMiB = 1024 * kKiB;

UniqueArena Unchecked(ArenaOptions options = {}) {
  options.checks = Checks::kNone;
  return MakeArena("unchecked", nullptr, options);
}

std::vector<void*> AllocateMany(Arena& arena, size_t count, size_t size) {
  std::vector<void*> blocks(count);
  for (void*& block : blocks) block = arena.Allocate(size);
  return blocks;
}

TEST(Layout, SmallSizesAreRoundedToEightInYoungAndBusyArenas) {
  const UniqueArena busy = Unchecked();
  AllocateMany(*busy, 10'000, 32);
  for (size_t size = 0; size <= 1024; ++size) {
    const size_t expected = std::max<size_t>(16, (size + 7) / 8 * 8);
    ASSERT_EQ(UsableSize(Unchecked()->Allocate(size)), expected);
    ASSERT_EQ(UsableSize(busy->Allocate(size)), expected);
  }
}

TEST(Layout, LastingTinyArenasHoldTwoKibibytesEvenAfterLargerScopes) {
  for (int i = 0; i < 1000; ++i) AllocateMany(*Unchecked(), 100, 64);
  std::vector<UniqueArena> arenas;
  size_t held = 0;
  for (int i = 0; i < 1000; ++i) {
    AllocateMany(*arenas.emplace_back(Unchecked()), 16, 64);
    held += arenas.back()->Stats().allocated;
  }
  EXPECT_LE(held, 2200 * kKiB);
}

TEST(Layout, ABusyArenaGrowsByItsPageSize) {
  const UniqueArena arena = Unchecked({.page_size = kMiB});
  AllocateMany(*arena, 2000, 64);
  const size_t before = arena->Stats().allocated;
  while (arena->Stats().allocated == before) AllocateMany(*arena, 100, 64);
  EXPECT_EQ(arena->Stats().allocated, before + kMiB);
}

TEST(Layout, FreeNeighboursCoalesce) {
  const UniqueArena arena = Unchecked({.page_size = kMiB});
  const std::vector<void*> blocks = AllocateMany(*arena, 90, 10'000);
  const size_t held = arena->Stats().allocated;
  for (const size_t first : {0, 1}) {
    for (size_t i = first; i < 80; i += 2) Free(blocks[i]);
  }
  EXPECT_EQ(arena->Allocate(780'000), blocks[0]);
  EXPECT_EQ(arena->Stats().allocated, held);
}

TEST(Layout, ReallocateStaysInPlaceWhereItCan) {
  const UniqueArena arena = Unchecked({.page_size = kMiB});
  void* small = arena->Allocate(100);
  EXPECT_EQ(Reallocate(small, 104), small);
  EXPECT_EQ(Reallocate(small, 20), small);
  void* large = arena->Allocate(10'000);
  EXPECT_EQ(Reallocate(large, 500'000), large);
  EXPECT_EQ(Reallocate(large, 6000), large);
  EXPECT_LT(UsableSize(large), 6100U);
}

TEST(Layout, AParentUsesTheFreeSpaceOfMergedChildren) {
  const UniqueArena parent = Unchecked();
  AllocateMany(*parent, 2000, 64);
  for (int i = 0; i < 1000; ++i) {
    Arena* child = Arena::Create("child", parent.get());
    child->Allocate(32);
    child->MergeIntoParent();
  }
  const size_t held = parent->Stats().allocated;
  AllocateMany(*parent, 10'000, 96);
  EXPECT_LE(parent->Stats().allocated, held + 64 * kKiB);
}

TEST(Layout, AnExitedThreadsPagesAreAdopted) {
  const UniqueArena arena = Unchecked();
  AllocateMany(*arena, 2000, 64);
  std::vector<void*> blocks;
  std::thread([&] { blocks = AllocateMany(*arena, 100'000, 64); }).join();
  for (size_t i = 0; i < blocks.size(); i += 2) Free(blocks[i]);
  const size_t held = arena->Stats().allocated;
  AllocateMany(*arena, 49'000, 64);
  EXPECT_LE(arena->Stats().allocated, held);
}

TEST(Layout, MostOfALimitIsUsableWhateverTheSizes) {
  for (const size_t limit : {16 * kKiB, 256 * kKiB, kMiB, 16 * kMiB}) {
    for (const size_t largest : {size_t{64}, size_t{1000}, limit / 16}) {
      const UniqueArena arena = Unchecked({.limit = limit});
      for (size_t i = 0; arena->TryAllocate(16 + i * 7919 % largest) != nullptr;) ++i;
      EXPECT_LE(arena->Stats().peak, limit);
      EXPECT_GE(arena->Stats().in_use, limit * 6 / 10) << limit << " in blocks to " << largest;
    }
  }
}

TEST(MemSpaceLayout, APageHoldsExactlyOneMebibyte) {
  MemSpace space(nullptr);
  char* first = static_cast<char*>(space.Allocate(1));
  for (size_t offset = 8; offset < kMiB; offset += 8) ASSERT_EQ(space.Allocate(8), first + offset);
  EXPECT_EQ(space.Stats().allocated, kMiB);
  EXPECT_EQ(space.Stats().available, 0U);
  space.Allocate(3 * kMiB + 1);
  EXPECT_EQ(space.Stats().allocated, 4 * kMiB + 8);
}

TEST(MemSpaceLayout, EveryTailThatFitsIsUsedBeforeANewPage) {
  MemSpace space(nullptr);
  const std::vector<size_t> tails = {8, 16, 512, 1016, 1024, 5000, 300'000};
  std::vector<char*> pages;
  pages.reserve(tails.size());
  for (const size_t tail : tails) pages.push_back(static_cast<char*>(space.Allocate(kMiB - tail)));
  space.Allocate(2 * kMiB);
  const size_t held = space.Stats().allocated;
  for (size_t i = tails.size(); i-- > 1;) {  // Long ones leave 8 bytes, which move to a class.
    EXPECT_EQ(space.Allocate(tails[i] - (tails[i] > 1024 ? 8 : 0)), pages[i] + kMiB - tails[i]);
  }
  while (space.Stats().available != 0 && space.Stats().allocated == held) space.Allocate(8);
  EXPECT_EQ(space.Stats().allocated, held);
}

TEST(Layout, ABlockThatGrowsInSmallStepsSeldomMoves) {
  for (const Checks checks : {Checks::kNone, Checks::kHardened}) {
    const UniqueArena arena = MakeArena("growing", nullptr, {.checks = checks});
    void* block = arena->Allocate(1);
    size_t moved_bytes = 0;
    constexpr size_t kFinalSize = 24 << 20;
    for (size_t size = 4096; size <= kFinalSize; size += 4096) {
      void* grown = Reallocate(block, size);
      if (std::exchange(block, grown) != grown) moved_bytes += size;
    }
    EXPECT_LT(moved_bytes, 20 * kFinalSize);
  }
}

TEST(Layout, ASmallLimitHoldsManySizesWhateverTheChecks) {
  for (const Checks checks : {Checks::kNone, Checks::kHardened, Checks::kDebug}) {
    const UniqueArena arena = MakeArena("small", nullptr, {.limit = 64 << 10, .checks = checks});
    std::vector<void*> blocks;
    for (size_t size = 8; size <= 512; size += 8) {
      ASSERT_NE(blocks.emplace_back(arena->TryAllocate(size)), nullptr) << size;
    }
    for (void* block : blocks) Free(block);
    EXPECT_NE(arena->TryAllocate(40 << 10), nullptr);
    EXPECT_LE(arena->Stats().peak, 64U << 10);
  }
}

}  // namespace
}  // namespace coppice
