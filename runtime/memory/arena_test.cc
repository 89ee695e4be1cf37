#include "runtime/memory/arena.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace coppice {
namespace {

using ::testing::Each;
using ::testing::ElementsAre;

constexpr size_t kMiB = size_t{1} << 20;

uintptr_t Address(const void* block) { return reinterpret_cast<uintptr_t>(block); }

// Appends its number to a log when it is destroyed.
struct Logged {
  Logged(std::vector<int>* to, int id) : log(to), number(id) {}
  ~Logged() { log->push_back(number); }
  std::vector<int>* log;
  int number;
};

TEST(Tree, KeepsNamesOfAnyLength) {
  for (size_t length : {1, 3, 4, 7, 8, 9, 16, 17, 1024, 1025, 100'000}) {
    std::string name;
    for (size_t i = 0; i < length; ++i) name += static_cast<char>('a' + i % 23);
    const UniqueArena arena = MakeArena(name);
    std::memset(arena->Allocate(500), 0, 500);
    EXPECT_EQ(arena->name(), name);
    arena->Reset();
    EXPECT_EQ(arena->name(), name);
  }
  EXPECT_EQ(MakeArena("")->name(), "<anonymous>");
}

TEST(Tree, NullParentIsTheRoot) {
  EXPECT_EQ(MakeArena("top")->parent(), Arena::Root());
  EXPECT_EQ(Arena::Root()->parent(), nullptr);
}

TEST(Tree, OptionsAreRoundedAndInherited) {
  EXPECT_EQ(MakeArena("default")->Stats().page_size, 0x10000U);
  const UniqueArena parent =
      MakeArena("parent", nullptr, {.page_size = 1001, .checks = Checks::kHardened});
  const UniqueArena child = MakeArena("child", parent.get());
  EXPECT_EQ(child->Stats().page_size, 1008U);
  EXPECT_EQ(child->checks(), Checks::kHardened);
  EXPECT_EQ(MakeArena("own", parent.get(), {.checks = Checks::kNone})->checks(), Checks::kNone);
}

TEST(Tree, AnyPageSizeWorks) {
  for (const size_t page_size : {size_t{1}, size_t{5000}, 64 * kMiB, SIZE_MAX}) {
    const UniqueArena arena = MakeArena("a", nullptr, {.page_size = page_size});
    for (int i = 0; i < 2000; ++i) std::memset(arena->Allocate(64), 1, 64);
    std::memset(arena->Allocate(8000), 1, 8000);
    EXPECT_GE(arena->Stats().in_use, 2000U * 64 + 8000) << page_size;
  }
}

TEST(Tree, DestroyEndsChildrenFirstThenNewestFirst) {
  std::vector<int> log;
  Arena* parent = Arena::Create("parent");
  parent->New<Logged>(&log, 1);
  Arena::Create("child", parent)->New<Logged>(&log, 2);
  parent->OnDestroy([&] { log.push_back(3); });
  parent->New<Logged>(&log, 4);
  parent->Destroy();
  EXPECT_THAT(log, ElementsAre(2, 4, 3, 1));
}

TEST(Tree, ResetEmptiesAndKeepsTheArena) {
  std::vector<int> log;
  const UniqueArena arena = MakeArena("a");
  const UniqueArena child = MakeArena("child", arena.get());
  for (const size_t size : {size_t{24}, size_t{9000}, 20 * kMiB}) arena->Allocate(size);
  arena->New<Logged>(&log, 1);
  arena->Reset();
  EXPECT_FALSE(child);
  EXPECT_EQ(arena->Stats().in_use, 0U);
  EXPECT_GE(arena->Stats().peak, 20 * kMiB);
  EXPECT_EQ(OwnerOf(arena->Allocate(8)), arena.get());
  arena->Reset();
  EXPECT_THAT(log, ElementsAre(1));
}

TEST(Tree, MergeKeepsBlocksAndTheOrderOfDestructors) {
  std::vector<int> log;
  UniqueArena parent = MakeArena("parent");
  Arena* child = Arena::Create("child", parent.get());
  Arena* grandchild = Arena::Create("grandchild", child);
  grandchild->New<Logged>(&log, 1);
  parent->New<Logged>(&log, 2);
  child->New<Logged>(&log, 3);
  parent->New<Logged>(&log, 4);
  const char* text = grandchild->CopyString("kept");
  const size_t in_use = parent->Stats().in_use + child->Stats().in_use + grandchild->Stats().in_use;
  child->MergeIntoParent();
  EXPECT_STREQ(text, "kept");
  EXPECT_EQ(OwnerOf(text), parent.get());
  EXPECT_EQ(parent->Stats().in_use, in_use);
  EXPECT_TRUE(log.empty());
  parent.reset();
  EXPECT_THAT(log, ElementsAre(4, 3, 2, 1));
}

TEST(Tree, DeepChainsEndWithoutRecursion) {
  for (const bool merge : {false, true}) {
    int ended = 0;
    UniqueArena top = MakeArena("top");
    Arena* first = Arena::Create("link", top.get());
    Arena* last = first;
    for (int i = 0; i < 100'000; ++i) {
      last = Arena::Create("link", last);
      last->OnDestroy([&] { ++ended; });
    }
    if (merge) first->MergeIntoParent();
    top.reset();
    EXPECT_EQ(ended, 100'000);
  }
}

// If each step cost for all that it moves, this would take many minutes.
TEST(Tree, BlocksAreHandedUpADeepChain) {
  const UniqueArena top = MakeArena("top");
  std::vector<void*> blocks = {top->Allocate(1)};
  Arena* last = top.get();
  // A checked arena, as under a sanitizer, holds a whole page for its first block.
  const bool checked = UsableSize(blocks[0]) == 1;
  for (int i = 0; i < (checked ? 1000 : 100'000); ++i) {
    last = Arena::Create("link", last);
    blocks.push_back(last->Allocate(i % 50 == 0 ? 6000 : 24));
  }
  while (last != top.get()) std::exchange(last, last->parent())->MergeIntoParent();
  size_t in_use = 0;
  for (void* block : blocks) {
    ASSERT_EQ(OwnerOf(block), top.get());
    in_use += UsableSize(block);
  }
  EXPECT_EQ(top->Stats().in_use, in_use);
  for (void* block : blocks) Free(block);
  Trim();
  EXPECT_EQ(top->Stats().in_use, 0);
  EXPECT_LT(top->Stats().allocated, kMiB);
}

TEST(UniqueArena, BecomesNullWhenTheArenaEndsOtherwise) {
  UniqueArena parent = MakeArena("parent");
  const UniqueArena merged = MakeArena("merged", parent.get());
  merged->MergeIntoParent();
  EXPECT_FALSE(merged);
  UniqueArena first = MakeArena("moved", parent.get());
  const UniqueArena second = std::move(first);
  parent->New<UniqueArena>(MakeArena("owned by an object in its parent", parent.get()));
  parent.reset();
  EXPECT_FALSE(second);
}

TEST(Blocks, HaveTheirNaturalAlignmentAtEverySize) {
  const UniqueArena arena = MakeArena("a");
  for (size_t size = 0; size < 6000; ++size) {
    void* block = arena->Allocate(size);
    ASSERT_EQ(Address(block) % (size % 16 == 0 ? 16 : 8), 0U) << size;
    ASSERT_GE(UsableSize(block), size);
  }
}

TEST(Blocks, TakeAnyPowerOfTwoAlignment) {
  for (const int warm_up : {0, 5000}) {
    for (size_t alignment = 1; alignment <= 64 * kMiB; alignment *= 2) {
      const UniqueArena arena = MakeArena("a");
      for (int i = 0; i < warm_up; ++i) arena->Allocate(24);
      const size_t before = arena->Stats().in_use;
      for (const size_t size : {0, 1, 24, 1000, 1100, 4096, 4999, 70'000}) {
        void* block = arena->Allocate(size, alignment);
        ASSERT_EQ(Address(block) % alignment, 0U) << size << " at " << alignment;
        std::memset(block, 1, size);
        Free(block);
      }
      ASSERT_EQ(arena->Stats().in_use, before);
    }
  }
}

TEST(Blocks, ImpossibleRequestsFailCleanly) {
  const UniqueArena arena = MakeArena("a");
  void* block = arena->Allocate(8);
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 5000, SIZE_MAX / 2 + 1}) {
    EXPECT_EQ(arena->TryAllocate(size), nullptr);
    EXPECT_EQ(arena->TryAllocate(size, 16), nullptr);
    EXPECT_EQ(arena->TryAllocate(size, 4096), nullptr);
    EXPECT_EQ(TryReallocate(block, size), nullptr);
  }
  for (const size_t alignment : {size_t{0}, size_t{3}, size_t{24}, SIZE_MAX, SIZE_MAX / 2 + 1}) {
    EXPECT_EQ(arena->TryAllocate(8, alignment), nullptr) << alignment;
  }
  EXPECT_EQ(arena->Stats().in_use, UsableSize(block));
}

TEST(Blocks, FiveGibibytesWork) {
  constexpr size_t kSize = 5 * 1024 * kMiB;
  const UniqueArena arena = MakeArena("a");
  auto* block = static_cast<char*>(arena->Allocate(kSize));
  block[0] = block[kSize - 1] = 1;
  EXPECT_GE(UsableSize(block), kSize);
  EXPECT_EQ(OwnerOf(block + kSize - 1), arena.get());
  Free(block);
  EXPECT_LT(arena->Stats().allocated, kMiB);
}

TEST(Blocks, ForeignMemoryHasNoOwner) {
  int on_stack = 0;
  const auto on_heap = std::make_unique<int>();
  for (const void* address :
       {static_cast<const void*>(nullptr), static_cast<const void*>(&on_stack),
        static_cast<const void*>(on_heap.get()), reinterpret_cast<const void*>(UINTPTR_MAX)}) {
    EXPECT_EQ(OwnerOf(address), nullptr);
  }
  Free(nullptr);
  EXPECT_EQ(UsableSize(nullptr), 0U);
}

TEST(Blocks, ReallocateKeepsContentsAndOwnerOnAnyThread) {
  const UniqueArena arena = MakeArena("a");
  char* block = arena->CopyString("0123456789");
  const auto resize = [&](size_t size) {
    block = static_cast<char*>(Reallocate(block, size));
    block[size - 1] = '\0';
    EXPECT_STREQ(block, "0123456789");
    EXPECT_EQ(OwnerOf(block), arena.get());
    EXPECT_EQ(arena->Stats().in_use, UsableSize(block));
  };
  for (const size_t size : {size_t{100}, size_t{9000}, 17 * kMiB, 70 * kMiB, 20 * kMiB, kMiB,
                            size_t{3000}, size_t{11}}) {
    resize(size);
    std::thread(resize, size + 16).join();
  }
}

TEST(Construction, TakesConstructorsAndAggregates) {
  struct Point {
    int x;
    double y;
  };
  struct alignas(256) Wide {
    char byte = 7;
  };
  const UniqueArena arena = MakeArena("a");
  EXPECT_EQ(arena->New<Point>(1, 2.5)->y, 2.5);
  EXPECT_THAT(*arena->New<std::vector<int>>(3, 9), ElementsAre(9, 9, 9));
  EXPECT_EQ(**arena->New<std::unique_ptr<int>>(std::make_unique<int>(4)), 4);
  EXPECT_EQ(*arena->New<const std::string>("constant"), "constant");
  EXPECT_EQ(Address(arena->New<Wide>()) % 256, 0U);
  Free(std::memset(arena->Allocate(400), 0xff, 400));
  const int* zeros = arena->NewArray<int>(100);
  EXPECT_THAT(std::vector<int>(zeros, zeros + 100), Each(0));
  EXPECT_EQ(arena->NewArray<std::string>(3)[2], "");
}

TEST(Construction, BookkeepingIsNotInUse) {
  bool ran = false;
  UniqueArena arena = MakeArena("a");
  for (int i = 0; i < 1000; ++i) arena->OnDestroy([] {});
  MakeArena("child", arena.get()).release();
  EXPECT_EQ(arena->Stats().in_use, 0U);
  arena->OnDestroy([&ran, large = std::array<char, 5000>{1}] { ran = large[0] == 1; });
  arena.reset();
  EXPECT_TRUE(ran);
}

TEST(Construction, AThrowingConstructorLeavesNothing) {
  static int alive = 0;
  struct ThirdThrows {
    ThirdThrows() {
      if (alive == 2) throw std::runtime_error("third");
      ++alive;
    }
    ~ThirdThrows() { --alive; }
  };
  UniqueArena arena = MakeArena("a");
  EXPECT_THROW(arena->NewArray<ThirdThrows>(5), std::runtime_error);
  EXPECT_EQ(arena->Stats().in_use, 0U);
  arena.reset();
  EXPECT_EQ(alive, 0);
}

TEST(Strings, AreCopiedAndFormatted) {
  const UniqueArena arena = MakeArena("a");
  EXPECT_STREQ(arena->CopyString({}), "");
  EXPECT_EQ(std::string_view(arena->CopyString({"a\0b", 3}), 4), std::string_view("a\0b\0", 4));
  for (const int width : {1, 254, 255, 256, 257, 9000}) {
    char* text = arena->Format("%*d", width, 7);
    EXPECT_EQ(text, std::string(width - 1, ' ') + "7");
    EXPECT_LT(UsableSize(text), width + width / 8 + 32U);
  }
}

TEST(MisuseDeathTest, IsNamed) {
  EXPECT_DEATH(Arena::Root()->Destroy(), "process arena, cannot be destroyed");
  EXPECT_DEATH(
      {
        Arena* arena = Arena::Create("a");
        arena->Destroy();
        arena->Destroy();
      },
      "destroyed or merged twice");
  EXPECT_DEATH(
      {
        Arena* arena = Arena::Create("ouroboros");
        arena->OnDestroy([arena] { arena->Destroy(); });
        arena->Destroy();
      },
      "already ending: arena 'process/ouroboros'");
}

}  // namespace
}  // namespace coppice
