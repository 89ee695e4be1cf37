#include "runtime/memory/adapters/llvm_allocator.h"

#include <cstdint>
#include <string>

#include "gtest/gtest.h"
#include "llvm/ADT/StringMap.h"

namespace coppice {
namespace {

TEST(LlvmAllocatorTest, HoldsTheEntriesOfAStringMapThroughAMerge) {
  UniqueArena arena = MakeArena("symbols");
  Arena* child = Arena::Create("child", arena.get());
  {
    llvm::StringMap<int, LlvmArenaAllocator> map{LlvmArenaAllocator(child)};
    for (int i = 0; i < 2000; ++i) {
      if (i == 1000) child->MergeIntoParent();
      map[std::to_string(i)] = i;
    }
    for (int i = 0; i < 2000; i += 2) map.erase(std::to_string(i));
    EXPECT_EQ(map.size(), 1000u);
    for (const auto& entry : map) {
      ASSERT_EQ(entry.getKey(), std::to_string(entry.getValue()));
      ASSERT_EQ(OwnerOf(&entry), arena.get());
    }
  }
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

TEST(LlvmAllocatorTest, GivesABumpAllocatorItsSlabs) {
  UniqueArena arena = MakeArena("slabs");
  {
    ArenaBumpPtrAllocator bump{LlvmArenaAllocator(arena.get())};
    for (size_t size : {1, 100, 4000, 100000, 3000}) {
      void* block = bump.Allocate(size, 64);
      EXPECT_EQ(reinterpret_cast<uintptr_t>(block) % 64, 0u);
      EXPECT_EQ(OwnerOf(block), arena.get());
    }
    EXPECT_GE(arena->Stats().in_use, bump.getTotalMemory());
    bump.Reset();
    EXPECT_LT(arena->Stats().in_use, 100000u);
  }
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

}  // namespace
}  // namespace coppice
