#include "runtime/memory/mem_space.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <random>
#include <span>
#include <vector>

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

TEST(MemSpaceDeathTest, RefusesOverflowsAndFrees) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  void* block = space.Allocate(8);
  EXPECT_DEATH(space.Allocate(SIZE_MAX - 3), "allocation failure");
  EXPECT_DEATH(Free(block), "free of a MemSpace's block: arena 'process/owner'");
}

}  // namespace
}  // namespace coppice
