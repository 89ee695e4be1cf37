#include "runtime/memory/context.h"

#include <gtest/gtest.h>

#include <stdexcept>
#include <thread>

namespace coppice {
namespace {

TEST(Context, SwapReturnsThePreviousAndNullMeansTheRoot) {
  const UniqueArena arena = MakeArena("a");
  EXPECT_EQ(SwapCurrentArena(arena.get()), Arena::Root());
  EXPECT_EQ(OwnerOf(Allocate(8)), arena.get());
  EXPECT_EQ(OwnerOf(Allocate(8, 64)), arena.get());
  EXPECT_EQ(OwnerOf(CopyString("text")), arena.get());
  EXPECT_EQ(OwnerOf(Reallocate(nullptr, 8)), arena.get());
  EXPECT_EQ(SwapCurrentArena(nullptr), arena.get());
  EXPECT_EQ(CurrentArena(), Arena::Root());
}

TEST(Context, ScopesRestoreThroughExceptions) {
  const UniqueArena outer = MakeArena("outer");
  const UniqueArena inner = MakeArena("inner");
  const ArenaScope scope(outer.get());
  try {
    const ArenaScope nested(inner.get());
    EXPECT_EQ(CurrentArena(), inner.get());
    throw std::runtime_error("unwind");
  } catch (const std::runtime_error&) {
    EXPECT_EQ(CurrentArena(), outer.get());
  }
}

TEST(Context, AScopeDoesNotRestoreAnArenaThatHasEnded) {
  UniqueArena outer = MakeArena("outer");
  const UniqueArena inner = MakeArena("inner");
  const ArenaScope scope(outer.get());
  {
    const ArenaScope nested(inner.get());
    outer.reset();
    EXPECT_EQ(CurrentArena(), inner.get());
  }
  EXPECT_EQ(CurrentArena(), Arena::Root());
}

TEST(Context, BelongsToOneThread) {
  const UniqueArena arena = MakeArena("a");
  for (int i = 0; i < 2; ++i) {  // The second thread takes over the first one's slot.
    std::thread([&] {
      EXPECT_EQ(CurrentArena(), Arena::Root());
      EXPECT_FALSE(HasFailed());
      SwapCurrentArena(arena.get());
      SetFailed();
      EXPECT_TRUE(HasFailed());
    }).join();
  }
  EXPECT_EQ(CurrentArena(), Arena::Root());
  EXPECT_FALSE(HasFailed());
}

}  // namespace
}  // namespace coppice
