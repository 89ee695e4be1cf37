#include "runtime/malloc/capture.h"

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>
#include <thread>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice {
namespace {

Arena* WhereMallocGoes() {
  void* block = calloc(1, 10);
  Arena* owner = OwnerOf(block);
  free(block);
  return owner;
}

TEST(MallocCapture, WithoutOneBlocksGoToTheRoot) {
  const UniqueArena arena = MakeArena("current");
  const ArenaScope scope(arena.get());
  EXPECT_EQ(WhereMallocGoes(), Arena::Root());
}

TEST(MallocCapture, TakesEveryKindOfAllocation) {
  const UniqueArena arena = MakeArena("library");
  void* earlier = malloc(10);
  {
    const MallocCapture capture(arena.get());
    for (void* block : {malloc(10), malloc(100'000), calloc(9, 9000), aligned_alloc(64, 64),
                        static_cast<void*>(strdup("libc"))}) {
      EXPECT_EQ(OwnerOf(block), arena.get());
      Free(block);
    }
    EXPECT_EQ(OwnerOf(std::make_unique<int>().get()), arena.get());
    earlier = realloc(earlier, 1000);
  }
  EXPECT_EQ(OwnerOf(earlier), Arena::Root());
  EXPECT_EQ(arena->Stats().in_use, 0);
  free(earlier);
}

TEST(MallocCapture, FollowsTheCurrentArenaAndNests) {
  const UniqueArena outer = MakeArena("outer");
  const UniqueArena inner = MakeArena("inner");
  const ArenaScope scope(outer.get());
  {
    const MallocCapture capture;
    {
      const ArenaScope inner_scope(inner.get());
      EXPECT_EQ(WhereMallocGoes(), inner.get());
      const MallocCapture suspended(nullptr);
      EXPECT_EQ(WhereMallocGoes(), Arena::Root());
    }
    EXPECT_EQ(WhereMallocGoes(), outer.get());
  }
  EXPECT_EQ(WhereMallocGoes(), Arena::Root());
}

TEST(MallocCapture, LeavesOtherThreadsAlone) {
  Arena* arena = Arena::Create("library");
  Arena* elsewhere = nullptr;
  {
    const MallocCapture capture(arena);
    std::thread([&] { elsewhere = WhereMallocGoes(); }).join();
  }
  arena->MergeIntoParent();  // glibc keeps the thread's TLS table for the next one.
  EXPECT_EQ(elsewhere, Arena::Root());
}

TEST(MallocCapture, ObeysALimitAndTheNewHandlerCanMakeRoom) {
  const UniqueArena arena = MakeArena("limited", nullptr, {.limit = 1 << 20});
  const MallocCapture capture(arena.get());
  static void* cache;
  cache = malloc(700'000);
  errno = 0;
  EXPECT_EQ(malloc(700'000), nullptr);
  EXPECT_EQ(errno, ENOMEM);
  EXPECT_THROW(operator delete(operator new(700'000)), std::bad_alloc);
  std::set_new_handler([] {
    free(cache);
    std::set_new_handler(nullptr);
  });
  EXPECT_NO_THROW(operator delete(operator new(700'000)));
}

TEST(MallocCapture, AMergedCheckedBlockStaysAlignedThroughRealloc) {
  const UniqueArena parent = MakeArena("unchecked", nullptr, {.checks = Checks::kNone});
  for (int i = 0; i < 10'000; ++i) parent->Allocate(200);  // Busy, so that it packs by size.
  for (int i = 0; i < 4; ++i) {
    Arena* child = Arena::Create("hardened", parent.get(), {.checks = Checks::kHardened});
    void* block = child->Allocate(8);
    child->MergeIntoParent();
    EXPECT_EQ(reinterpret_cast<uintptr_t>(realloc(block, 200)) % 16, 0);
  }
}

}  // namespace
}  // namespace coppice
