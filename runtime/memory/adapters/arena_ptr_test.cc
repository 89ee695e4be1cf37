#include "runtime/memory/adapters/arena_ptr.h"

#include <cstdint>
#include <stdexcept>

#include "gtest/gtest.h"

namespace coppice {
namespace {

struct First {
  virtual ~First() = default;
  long padding[3] = {};
};

struct Second {
  virtual ~Second() = default;
};

struct Counted : First, Second {
  explicit Counted(int* count) : destroyed(count) {}
  ~Counted() override { ++*destroyed; }
  int* destroyed;
};

static_assert(sizeof(ArenaPtr<Counted>) == sizeof(void*));

struct Plain {};
struct FromPlain : Plain {};
static_assert(!std::is_convertible_v<ArenaPtr<FromPlain>, ArenaPtr<Plain>>);
static_assert(std::is_convertible_v<ArenaPtr<Plain>, ArenaPtr<const Plain>>);

TEST(ArenaPtrTest, DestroysOnceAndFreesThroughAnyBase) {
  int destroyed = 0;
  UniqueArena arena = MakeArena("objects");
  ArenaPtr<Second> object = MakeArenaPtr<Counted>(arena.get(), &destroyed);
  EXPECT_EQ(OwnerOf(object.get()), arena.get());
  object.reset();
  EXPECT_EQ(arena->Stats().in_use, 0u);
  arena.reset();
  EXPECT_EQ(destroyed, 1);
}

TEST(ArenaPtrTest, BuildsOverAlignedAggregates) {
  struct alignas(512) Point {
    int x, y;
  };
  UniqueArena arena = MakeArena("objects");
  const ArenaPtr<Point> point = MakeArenaPtr<Point>(arena.get(), 3, 4);
  EXPECT_EQ(point->y, 4);
  EXPECT_EQ(reinterpret_cast<uintptr_t>(point.get()) % 512, 0u);
}

TEST(ArenaPtrTest, AConstructorThatThrowsLeavesNothing) {
  struct Refuses {
    Refuses() { throw std::runtime_error("no"); }
  };
  UniqueArena arena = MakeArena("objects");
  EXPECT_THROW(MakeArenaPtr<Refuses>(arena.get()), std::runtime_error);
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

TEST(ArenaPtrTest, SurvivesAMerge) {
  UniqueArena parent = MakeArena("parent");
  Arena* child = Arena::Create("child", parent.get());
  ArenaPtr<int> number = MakeArenaPtr<int>(child, 7);
  child->MergeIntoParent();
  EXPECT_EQ(*number, 7);
  number.reset();
  EXPECT_EQ(parent->Stats().in_use, 0u);
}

}  // namespace
}  // namespace coppice
