#include "runtime/memory/adapters/task.h"

#include <memory>
#include <stdexcept>
#include <thread>

#include "gtest/gtest.h"

namespace coppice {
namespace {

TEST(TaskTest, CarriesTheCurrentArenaToAnotherThreadAndLeavesNoTrace) {
  UniqueArena arena = MakeArena("work");
  ArenaScope scope(arena.get());
  const std::function<void*(size_t)> task =
      BindCurrentArena([](size_t size) { return Allocate(size); });
  std::thread([&] {
    EXPECT_EQ(OwnerOf(task(24)), arena.get());
    EXPECT_EQ(CurrentArena(), Arena::Root());
  }).join();
}

TEST(TaskTest, TakesMoveOnlyAndMutableFunctions) {
  auto task = BindCurrentArena(
      [count = std::make_unique<int>(), calls = 0]() mutable -> int& { return *count = ++calls; });
  task();
  EXPECT_EQ(task(), 2);
}

TEST(TaskTest, RestoresTheArenaThroughAnException) {
  UniqueArena arena = MakeArena("work");
  EXPECT_THROW(BindArena(arena.get(), [] { throw std::runtime_error("no"); })(),
               std::runtime_error);
  EXPECT_EQ(CurrentArena(), Arena::Root());
}

TEST(TaskTest, FollowsItsArenaIntoTheParent) {
  UniqueArena parent = MakeArena("parent");
  Arena* child = Arena::Create("child", parent.get());
  const auto task = BindArena(child, [] { return CurrentArena(); });
  child->MergeIntoParent();
  EXPECT_EQ(task(), parent.get());
}

}  // namespace
}  // namespace coppice
