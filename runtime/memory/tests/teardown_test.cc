// What programs do while arenas, and the process, are ending.

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/tests/exercise.h"

namespace coppice::test {
namespace {

class Teardown : public testing::TestWithParam<void (Arena::*)() noexcept> {
 protected:
  void End() { (arena_->*GetParam())(); }

  void TearDown() override {
    for (const ArenaSnapshot& arena : TakeSnapshot(parent_.get()).arenas) {
      EXPECT_EQ(arena.stats.in_use, 0) << arena.name;
      EXPECT_TRUE(arena.name == "parent" || arena.name == "ending") << arena.name;
    }
  }

  const UniqueArena parent_ = MakeArena("parent");
  Arena* const arena_ = Arena::Create("ending", parent_.get());
  std::string log_;
};

TEST_P(Teardown, ADestructorAllocatesAndFreesInItsArenaAndAbove) {
  struct Busy {
    ~Busy() {
      *log += text;
      Free(text);
      EXPECT_TRUE(Exercise(arena) && Exercise(arena->parent()));
      arena->Allocate(100'000);
    }
    Arena* arena;
    char* text;
    std::string* log;
  };
  for (const char* text : {"a", "b"}) arena_->New<Busy>(arena_, arena_->CopyString(text), &log_);
  End();
  EXPECT_EQ(log_, "ba");
}

TEST_P(Teardown, AParentsDestructorSeesItsChildrensBlocks) {
  struct Table {
    explicit Table(Arena* parent) : arena(MakeArena("table", parent)), rows(5000, 7, arena.get()) {}
    ~Table() { EXPECT_EQ(rows.back(), 7); }
    UniqueArena arena;
    ArenaVector<int> rows;
  };
  const UniqueArena owner = MakeArena("owner", nullptr, {.track_subtree = true});
  owner->New<Table>(Arena::Create("between", owner.get()));
  owner->Reset();
  EXPECT_EQ(owner->Stats().subtree_allocated, owner->Stats().allocated);
}

TEST_P(Teardown, WhatACallbackAddsIsEndedToo) {
  arena_->OnDestroy([&] { log_ += "oldest"; });
  arena_->OnDestroy([&] {
    arena_->OnDestroy([&] { log_ += "added "; });
    Arena::Create("late child", arena_)->OnDestroy([&] { log_ += "child "; });
  });
  End();
  EXPECT_EQ(log_, "child added oldest");
}

TEST_P(Teardown, ACallbackDestroysASibling) {
  Arena* sibling = Arena::Create("sibling", parent_.get());
  sibling->OnDestroy([&] { log_ += "sibling"; });
  arena_->OnDestroy([=] { sibling->Destroy(); });
  End();
  EXPECT_EQ(log_, "sibling");
}

TEST_P(Teardown, ChildrenDestroyOrMergeSiblingsThatWereDueToEnd) {
  std::vector<UniqueArena> children(6);
  for (UniqueArena& child : children) child = MakeArena("child", arena_);
  for (size_t i = 0; i < children.size(); ++i) {
    children[i]->OnDestroy([&, i] {
      log_ += "x";
      children[(i + 2) % 6].reset();
      if (Arena* next = children[(i + 1) % 6].release()) next->MergeIntoParent();
    });
  }
  End();
  EXPECT_EQ(log_, "xxxxxx");
}

INSTANTIATE_TEST_SUITE_P(By, Teardown, testing::Values(&Arena::Destroy, &Arena::Reset),
                         [](const auto& end) { return end.index == 0 ? "Destroy" : "Reset"; });

TEST(CurrentArena, GivesWayToTheRootInEveryScope) {
  Arena* outer = Arena::Create("outer");
  {
    const ArenaScope outer_scope(outer);
    {
      const ArenaScope inner_scope(Arena::Create("inner", outer));
      outer->Destroy();
      EXPECT_EQ(CurrentArena(), Arena::Root());
    }
    EXPECT_EQ(CurrentArena(), Arena::Root());
  }
  EXPECT_EQ(CurrentArena(), Arena::Root());
}

TEST(Container, KeepsGrowingAfterItsArenaHasMergedTwice) {
  const UniqueArena top = MakeArena("top");
  Arena* child = Arena::Create("child", top.get());
  Arena* grandchild = Arena::Create("grandchild", child);
  std::vector<int, ArenaAllocator<int>> numbers(1, 0, ArenaAllocator<int>(grandchild));
  grandchild->MergeIntoParent();
  child->MergeIntoParent();
  const UniqueArena stranger = MakeArena("where the child was, perhaps");
  numbers.resize(100'000);
  EXPECT_EQ(OwnerOf(numbers.data()), top.get());
}

TEST(TeardownDeathTest, TheRootCannotEnd) {
  for (const auto end : {&Arena::Destroy, &Arena::Reset, &Arena::MergeIntoParent}) {
    EXPECT_EXIT((Arena::Root()->*end)(), testing::KilledBySignal(SIGABRT), "root.* cannot be");
  }
}

TEST(TeardownDeathTest, ACallbackCannotEndItsOwnArenaOrAnAncestor) {
  const auto destroy_from_callback = [](bool ancestor) {
    Arena* arena = Arena::Create("culprit", Arena::Create("ancestor"));
    arena->OnDestroy([=] { (ancestor ? arena->parent() : arena)->Destroy(); });
    arena->Destroy();
  };
  EXPECT_DEATH(destroy_from_callback(false), "already ending.*culprit");
  EXPECT_DEATH(destroy_from_callback(true), "already ending.*culprit");
}

// Set only in the child that tests it.
Arena* arena_for_after_main = nullptr;

void ExerciseAfterMain(const char* when) {
  if (arena_for_after_main != nullptr && Exercise(arena_for_after_main)) fputs(when, stderr);
}

const struct Static {
  ~Static() { ExerciseAfterMain("static "); }
} destroyed_after_main;

[[gnu::destructor(101)]] void WithTheRuntimesOwnDestructor() { ExerciseAfterMain("last"); }

TEST(TeardownDeathTest, StaticDestructorsAllocateAfterMain) {
  const auto exit_with_an_arena = [] {
    arena_for_after_main = Arena::Create("outlives main");
    exit(0);
  };
  EXPECT_EXIT(exit_with_an_arena(), testing::ExitedWithCode(0), "static last");
}

}  // namespace
}  // namespace coppice::test
