#include "runtime/memory/mem_space.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#include <optional>
#include <random>
#include <span>
#include <vector>

#include "runtime/memory/out_of_memory.h"

namespace coppice {
namespace {

TEST(MemSpace, BlocksAreAlignedAndDisjoint) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  std::mt19937 random(1);
  std::vector<std::span<uint8_t>> blocks;
  size_t in_use = 0;
  for (int i = 0; i < 5000; ++i) {
    const size_t size = random() % (i % 500 == 0 ? 3'000'000 : i % 50 == 0 ? 200'000 : 300);
    const size_t alignment = i % 7 == 0 ? size_t{1} << random() % 17 : 8;
    auto* block = static_cast<uint8_t*>(space.Allocate(size, alignment));
    ASSERT_EQ(reinterpret_cast<uintptr_t>(block) % std::max<size_t>(alignment, 8), 0U);
    ASSERT_EQ(OwnerOf(block), owner.get());
    std::ranges::fill(blocks.emplace_back(block, size), static_cast<uint8_t>(i));
    in_use += std::max<size_t>(8, (size + 7) / 8 * 8);
  }
  for (size_t i = 0; i < blocks.size(); ++i) {
    ASSERT_EQ(static_cast<size_t>(std::count(blocks[i].begin(), blocks[i].end(), i % 256)),
              blocks[i].size());
  }
  EXPECT_EQ(space.Stats().in_use, in_use);
  EXPECT_GE(owner->Stats().in_use, space.Stats().allocated);
}

TEST(MemSpace, EndsBeforeOrAfterItsOwner) {
  UniqueArena owner = MakeArena("owner");
  MemSpace(owner.get()).Allocate(8);
  EXPECT_EQ(owner->Stats().in_use, 0U);
  owner->New<MemSpace>(owner.get())->Allocate(8);
  MemSpace outliving(owner.get());
  outliving.Allocate(8);
  owner.reset();
  EXPECT_EQ(outliving.Stats().allocated, 0U);
  EXPECT_DEATH(outliving.Allocate(8), "owner has been destroyed");
}

TEST(MemSpace, FollowsAResetAndAMerge) {
  const UniqueArena parent = MakeArena("parent");
  Arena* owner = Arena::Create("owner", parent.get());
  std::optional<MemSpace> space(std::in_place, owner);
  space->Allocate(100);
  owner->Reset();
  EXPECT_EQ(space->Stats().in_use, 0U);
  const int* kept = space->New<int>(7);
  owner->MergeIntoParent();
  EXPECT_EQ(*kept, 7);
  EXPECT_EQ(OwnerOf(space->Allocate(2'000'000)), parent.get());
  space.reset();
  EXPECT_EQ(parent->Stats().in_use, 0U);
}

struct Request {
  size_t size;
  size_t alignment;
};

// Sizes and alignments that make tails of every kind, and pages of their own.
Request RandomRequest(std::mt19937& random) {
  const size_t kind = random() % 100;
  const size_t size = random() % (kind == 0 ? 2'000'000 : kind < 8 ? 500'000 : 1500);
  return {size, size_t{1} << random() % (kind % 5 == 0 ? 14 : 5)};
}

TEST(MemSpace, NestedRewindsKeepOlderBlocksAndTakeBackTheRest) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  struct Level {
    MemSpace::Checkpoint mark;
    size_t blocks;
    ArenaStats stats;
  };
  std::vector<Level> levels;
  std::vector<std::vector<uint8_t>> copies;
  std::vector<void*> blocks;
  const auto check_from = [&](size_t first) {
    for (size_t i = first; i < blocks.size(); ++i) {
      ASSERT_EQ(std::memcmp(blocks[i], copies[i].data(), copies[i].size()), 0) << i;
    }
  };
  std::mt19937 random(2);
  for (int step = 0; step < 6000; ++step) {
    const size_t choice = random() % 16;
    if (choice < 3 && step > 300) {
      levels.push_back({space.Mark(), blocks.size(), space.Stats()});
    } else if (choice == 3 && !levels.empty()) {
      levels.resize(levels.size() - random() % std::min<size_t>(levels.size(), 7));
      const Level& level = levels.back();
      check_from(level.blocks);
      space.Rewind(level.mark);
      blocks.resize(level.blocks);
      copies.resize(level.blocks);
      ASSERT_EQ(space.Stats().in_use, level.stats.in_use);
      ASSERT_LE(space.Stats().allocated, level.stats.allocated + space.Stats().page_size);
    } else {
      const auto [size, alignment] = RandomRequest(random);
      const auto byte = static_cast<uint8_t>(step);
      blocks.push_back(std::memset(space.Allocate(size + 1, alignment), byte, size + 1));
      copies.emplace_back(size + 1, byte);
      ASSERT_EQ(reinterpret_cast<uintptr_t>(blocks.back()) % alignment, 0U);
    }
  }
  check_from(0);
  space.Reset();
  EXPECT_EQ(space.Stats().in_use, 0U);
  EXPECT_EQ(space.Stats().allocated, 0U);
  EXPECT_EQ(owner->Stats().in_use, 0U);
}

TEST(MemSpace, ARewindRestoresTheTails) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  for (size_t i = 0; i < 20; ++i) space.Allocate(900'000 + i * 7 % 20 * 7'400);
  const size_t held = space.Stats().allocated;
  const MemSpace::Checkpoint mark = space.Mark();
  const auto fill_tails = [&] {
    std::mt19937 random(3);
    std::vector<void*> blocks;
    for (int i = 0; i < 40; ++i) {
      const size_t size = random() % 40'000;
      blocks.push_back(std::memset(space.Allocate(size, 64), 0xff, size));
    }
    return blocks;
  };
  const std::vector<void*> first = fill_tails();
  ASSERT_EQ(space.Stats().allocated, held);
  for (int round = 0; round < 3; ++round) {
    space.Rewind(mark);
    EXPECT_EQ(fill_tails(), first);
  }
}

TEST(MemSpace, BacktrackingInALoopDoesNotGrow) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  size_t held = 0;
  for (int round = 0; round < 20'000; ++round) {
    const MemSpace::Checkpoint outer = space.Mark();
    space.Allocate(40);
    const MemSpace::Checkpoint inner = space.Mark();
    space.Allocate(100, 64);
    space.Rewind(inner);
    space.Rewind(outer);
    if (round == 10) held = owner->Stats().allocated;
  }
  EXPECT_EQ(owner->Stats().allocated, held);
  EXPECT_EQ(space.Stats().peak, space.Stats().page_size);
}

TEST(MemSpace, RewindsAtALimitAndAfterAMerge) {
  const UniqueArena job = MakeArena("job", nullptr, {.limit = 4 << 20});
  Arena* owner = Arena::Create("owner", job.get());
  MemSpace space(owner);
  const MemSpace::Checkpoint start = space.Mark();
  const auto previous =
      SetOutOfMemoryHandler([](const AllocationFailure&) { throw std::bad_alloc(); });
  const auto exhaust = [&] {
    for (;; space.Mark()) space.Allocate(100'000);
  };
  EXPECT_THROW(exhaust(), std::bad_alloc);
  SetOutOfMemoryHandler(previous);
  owner->MergeIntoParent();
  space.Rewind(start);
  EXPECT_EQ(OwnerOf(space.Allocate(3'500'000)), job.get());  // Only without the page it kept.
}

TEST(MemSpace, SixteenAlignedBlocksCountOnlyTheirOwnBytes) {
  MemSpace space(nullptr);
  size_t in_use = 0;
  for (size_t i = 0; i < 30'000; ++i) {
    const size_t size = i % 11 * 8;
    ASSERT_EQ(reinterpret_cast<uintptr_t>(space.Allocate(size, 16)) % 16, 0U);
    in_use += std::max<size_t>(size, 8);
  }
  EXPECT_EQ(space.Stats().in_use, in_use);
}

TEST(MemSpaceDeathTest, AStaleMarkAborts) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  space.Allocate(8);
  const MemSpace::Checkpoint outer = space.Mark();
  space.Allocate(8);
  const MemSpace::Checkpoint inner = space.Mark();
  space.Rewind(outer);
  EXPECT_DEATH(space.Rewind(inner), "stale mark.*'process/owner'");
  space.Rewind(outer);
  space.Allocate(8);  // The space is where it was at the inner mark, with another block.
  const MemSpace::Checkpoint twin = space.Mark();
  EXPECT_DEATH(space.Rewind(inner), "stale mark");
  space.Allocate(2'000'000);
  EXPECT_DEATH(space.Rewind(inner), "stale mark");
  space.Rewind(twin);

  EXPECT_DEATH(space.Rewind({}), "stale mark");
  EXPECT_DEATH(space.Rewind(MemSpace(owner.get()).Mark()), "stale mark");
  space.Reset();
  const MemSpace::Checkpoint empty = space.Mark();
  space.Allocate(100);
  EXPECT_DEATH(space.Rewind(outer), "stale mark");
  owner->Reset();
  EXPECT_DEATH(space.Rewind(empty), "stale mark");
}

TEST(MemSpaceDeathTest, RefusesOverflowsAndFrees) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  void* block = space.Allocate(8);
  EXPECT_DEATH(space.Allocate(SIZE_MAX - 3), "allocation failure");
  EXPECT_DEATH(space.Allocate(SIZE_MAX - 8, 16), "allocation failure");
  EXPECT_DEATH(Free(block), "free of a MemSpace's block: arena 'process/owner'");
}

}  // namespace
}  // namespace coppice
