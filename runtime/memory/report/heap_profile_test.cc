#include "runtime/memory/report/heap_profile.h"

#include <array>
#include <cstddef>
#include <string_view>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {
namespace {

class HeapProfileTest : public testing::Test {
 protected:
  ~HeapProfileTest() override { StopHeapProfile(); }

  size_t Sum(std::string_view path, size_t ProfileSite::*figure = &ProfileSite::in_use) const {
    size_t bytes = 0;
    for (const ProfileSite& site : TakeSnapshot(top_.get()).profile.sites) {
      if (site.arena == path) bytes += site.*figure;
    }
    return bytes;
  }

  const UniqueArena top_ = MakeArena("top");
};

TEST_F(HeapProfileTest, ASampleEndsWithItsBlockOnAnyThread) {
  StartHeapProfile(1);
  for (const size_t size : {16, 100, 4000, 20'000, 3 << 20, 40 << 20}) {
    void* mine = top_->Allocate(size);
    void* theirs = top_->Allocate(size, 64);
    EXPECT_EQ(Sum("top"), 2 * size);
    mine = Reallocate(mine, 2 * size);
    EXPECT_EQ(Sum("top"), 3 * size);
    Free(mine);
    std::thread(Free, theirs).join();
    EXPECT_EQ(Sum("top"), 0) << size;
  }
  EXPECT_EQ(top_->Stats().in_use, 0);
}

TEST_F(HeapProfileTest, SamplesEndWithDestroyAndResetButStayInThePeak) {
  StartHeapProfile(1);
  Arena* destroyed = Arena::Create("destroyed", top_.get());
  Arena* reset = Arena::Create("reset", top_.get());
  Arena::Create("below", destroyed)->Allocate(1000);
  reset->Allocate(50'000);
  destroyed->Destroy();
  reset->Reset();
  top_->Allocate(10);
  EXPECT_EQ(Sum("top/destroyed/below") + Sum("top/reset"), 0);
  EXPECT_EQ(Sum("top/destroyed/below", &ProfileSite::peak), 1000);
  EXPECT_EQ(Sum("top/reset", &ProfileSite::peak), 50'000);
  EXPECT_EQ(Sum("top", &ProfileSite::peak), 0);
}

TEST_F(HeapProfileTest, SamplesFollowAMoveAndAMerge) {
  StartHeapProfile(1);
  Arena* cache = Arena::Create("cache", top_.get());
  Arena* work = Arena::Create("work", top_.get());
  void* block = work->Allocate(300);
  ASSERT_TRUE(work->Reparent(cache));
  EXPECT_EQ(Sum("top/cache/work"), 300);
  work->MergeIntoParent();
  EXPECT_EQ(Sum("top/cache"), 300);
  EXPECT_EQ(Sum("top/cache/work") + Sum("top/work"), 0);
  Free(block);
  EXPECT_EQ(Sum("top/cache"), 0);
}

TEST_F(HeapProfileTest, AMemSpacesSamplesEndWithARewindOrReset) {
  StartHeapProfile(1);
  MemSpace space(top_.get());
  space.Allocate(40);
  const MemSpace::Checkpoint mark = space.Mark();
  space.Allocate(800);
  space.Allocate(2 << 20);
  EXPECT_EQ(Sum("top"), 840 + (2 << 20));
  space.Rewind(mark);
  EXPECT_EQ(Sum("top"), 40);
  space.Reset();
  EXPECT_EQ(Sum("top"), 0);
}

TEST_F(HeapProfileTest, StoppingKeepsItAndStartingForgetsIt) {
  StartHeapProfile(1);
  void* block = top_->Allocate(100);
  StopHeapProfile();
  top_->Allocate(100);
  EXPECT_EQ(Sum("top"), 100);
  StartHeapProfile(1);
  Free(block);
  EXPECT_EQ(Sum("top") + Sum("top", &ProfileSite::peak), 0);
}

// The sizes repeat with the period of the samples, which would mislead a fixed stride. Each arena
// expects 4,000 samples or more, so a tenth is over six standard deviations.
TEST_F(HeapProfileTest, IsUnbiasedInChurnAndAcrossThreads) {
  constexpr size_t kRounds = 70'000;
  constexpr std::array<size_t, 3> kSizes = {64, 320, 640};
  const std::array<Arena*, 3> arenas = {Arena::Create("0", top_.get()),
                                        Arena::Create("1", top_.get()),
                                        Arena::Create("2", top_.get())};
  StartHeapProfile(1024);
  const auto work = [&] {
    for (size_t round = 0; round < kRounds / 2; ++round) {
      for (size_t i = 0; i < kSizes.size(); ++i) arenas[i]->Allocate(kSizes[i]);
      Free(top_->Allocate(16));
    }
  };
  std::thread other(work);
  work();
  other.join();
  for (size_t i = 0; i < kSizes.size(); ++i) {
    const auto truth = static_cast<double>(kRounds * kSizes[i]);
    EXPECT_NEAR(Sum("top/" + std::to_string(i)), truth, truth / 10);
  }
  EXPECT_EQ(Sum("top"), 0);
}

}  // namespace
}  // namespace coppice
