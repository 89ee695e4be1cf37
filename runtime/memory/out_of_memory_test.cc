#include "runtime/memory/out_of_memory.h"

#include <gtest/gtest.h>

#include <csetjmp>
#include <cstdint>
#include <functional>
#include <thread>
#include <vector>

#include "runtime/memory/mem_space.h"

namespace coppice {
namespace {

constexpr size_t kMiB = size_t{1} << 20;

std::vector<void*> Exhaust(Arena& arena, size_t size) {
  std::vector<void*> blocks;
  while (void* block = arena.TryAllocate(size)) blocks.push_back(block);
  return blocks;
}

TEST(Limit, CoversDescendantsAndRecovers) {
  const UniqueArena parent = MakeArena("parent", nullptr, {.limit = 4 * kMiB});
  const UniqueArena first = MakeArena("first", parent.get());
  UniqueArena second = MakeArena("second", parent.get(), {.limit = 64 * kMiB});
  const std::vector<void*> blocks = Exhaust(*first, 200);
  EXPECT_GT(blocks.size() * 200, 3 * kMiB);
  EXPECT_EQ(second->TryAllocate(kMiB), nullptr);
  for (void* block : blocks) Free(block);
  EXPECT_NE(second->TryAllocate(3 * kMiB), nullptr);
  second->MergeIntoParent();
  EXPECT_EQ(first->TryAllocate(2 * kMiB), nullptr);
  parent->Reset();
  EXPECT_NE(parent->TryAllocate(3 * kMiB), nullptr);
}

TEST(Limit, DecidesWhetherASubtreeMayMoveIn) {
  const UniqueArena cache = MakeArena("cache", nullptr, {.limit = 2 * kMiB});
  UniqueArena temporary = MakeArena("temporary");
  const UniqueArena work = MakeArena("work", temporary.get());
  const void* block = Arena::Create("part", work.get())->Allocate(3 * kMiB);
  EXPECT_FALSE(work->Reparent(cache.get()));
  EXPECT_EQ(work->parent(), temporary.get());
  cache->SetLimit(8 * kMiB);
  EXPECT_TRUE(work->Reparent(cache.get()));
  temporary.reset();
  EXPECT_EQ(OwnerOf(block)->parent(), work.get());
  EXPECT_GT(cache->Stats().subtree_peak, 3 * kMiB);
  EXPECT_EQ(work->TryAllocate(6 * kMiB), nullptr);
  EXPECT_DEATH(cache->Reparent(work.get()), "cannot be moved beneath itself");
}

TEST(Limit, BelowWhatIsHeldOnlyStopsGrowth) {
  const UniqueArena arena = MakeArena("arena");
  const void* block = arena->Allocate(2 * kMiB);
  arena->SetLimit(kMiB);
  EXPECT_EQ(OwnerOf(block), arena.get());
  EXPECT_EQ(arena->TryAllocate(3 * kMiB), nullptr);
  arena->SetLimit(0);
  EXPECT_NE(arena->TryAllocate(3 * kMiB), nullptr);
}

TEST(Limit, IsNeverPassedHoweverSmall) {
  for (const size_t limit : {1, 100, 2047, 2048, 5000}) {
    const UniqueArena arena = MakeArena("small", nullptr, {.limit = limit});
    EXPECT_LE(Exhaust(*arena, 16).size() * 16, limit);
    EXPECT_LE(arena->Stats().peak, limit);
  }
}

TEST(Limit, AppliesToCreatingChildren) {
  const UniqueArena parent = MakeArena("parent", nullptr, {.limit = 100'000});
  size_t children = 0;
  while (children < 1000 && Arena::TryCreate("child", parent.get()) != nullptr) ++children;
  EXPECT_GT(children, 40U);
  EXPECT_LT(children, 50U);
}

TEST(Handler, MayThrowAndTheArenaGoesOn) {
  const UniqueArena capped = MakeArena("capped", nullptr, {.limit = kMiB});
  const UniqueArena arena = MakeArena("a", capped.get());
  char* text = arena->CopyString("intact");
  const OutOfMemoryHandler previous =
      SetOutOfMemoryHandler([](const AllocationFailure& failure) { throw failure; });
  try {
    arena->Allocate(2 * kMiB);
    ADD_FAILURE() << "the limit was passed";
  } catch (const AllocationFailure& failure) {
    EXPECT_EQ(failure.arena, arena.get());
    EXPECT_EQ(failure.size, 2 * kMiB);
    EXPECT_EQ(failure.limited_by, capped.get());
    EXPECT_EQ(failure.limit, kMiB);
  }
  EXPECT_THROW(Reallocate(text, 2 * kMiB), AllocationFailure);
  EXPECT_THROW(arena->NewArray<uint64_t>(SIZE_MAX / 8 + 2), AllocationFailure);
  SetOutOfMemoryHandler(previous);
  EXPECT_STREQ(text, "intact");
  EXPECT_NE(arena->TryAllocate(1000), nullptr);
}

jmp_buf recovery;

bool Jumps(const std::function<void()>& operation) {
  if (setjmp(recovery) != 0) return true;
  operation();
  return false;
}

TEST(Handler, MayLongjmpOutOfEveryOperation) {
  const UniqueArena arena = MakeArena("capped", nullptr, {.limit = 4 * kMiB});
  char* text = arena->CopyString("intact");
  MemSpace space(arena.get());
  const OutOfMemoryHandler previous =
      SetOutOfMemoryHandler([](const AllocationFailure&) { longjmp(recovery, 1); });
  EXPECT_TRUE(Jumps([&] { arena->Allocate(8 * kMiB, 4096); }));
  EXPECT_TRUE(Jumps([&] { Reallocate(text, 8 * kMiB); }));
  EXPECT_TRUE(Jumps([&] { arena->Format("%5000000d", 1); }));
  EXPECT_STREQ(text, "intact");
  const std::function<void()> steps[] = {
      [&] { arena->Allocate(100); },    [&] { arena->Allocate(20'000); },
      [&] { space.Allocate(1000); },    [&] { arena->New<std::vector<int>>(); },
      [&] { arena->OnDestroy([] {}); }, [&] { Arena::Create("child", arena.get()); },
  };
  for (const auto& step : steps) {
    while (!Jumps(step)) {
    }
    EXPECT_LE(arena->Stats().allocated, 4 * kMiB);
    std::thread(Trim).join();  // It would wait for a lock that the jump had left held.
    arena->Reset();
    EXPECT_FALSE(Jumps(step));
  }
  SetOutOfMemoryHandler(previous);
}

TEST(HandlerDeathTest, TheDefaultSaysWhereAndWhy) {
  const UniqueArena capped = MakeArena("capped", nullptr, {.limit = kMiB});
  const UniqueArena arena = MakeArena("inner", capped.get());
  const UniqueArena hog = MakeArena("hog");
  hog->Allocate(8 * kMiB);
  EXPECT_DEATH(arena->Allocate(2 * kMiB),
               "^An allocation failure occurred; heap memory may be exhausted.\n"
               "  arena: 'process/capped/inner'\n"
               "  size: 2097152 bytes\n"
               "  refused by the limit of 1048576 bytes on arena 'process/capped'\n"
               "Largest arenas:\n +[0-9]+ bytes  'process/hog'\n");
  EXPECT_DEATH(arena->Allocate(8, 24), "the alignment, 24, is not a power of two");
  EXPECT_DEATH(
      {
        SetOutOfMemoryHandler([](const AllocationFailure&) {});
        arena->Allocate(SIZE_MAX);
      },
      "An allocation failure occurred");
}

}  // namespace
}  // namespace coppice
