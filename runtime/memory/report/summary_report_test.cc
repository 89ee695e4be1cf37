// The summary, and the figures that it adds up: peaks, MemSpaces and shallow snapshots.

#include "runtime/memory/report/summary_report.h"

#include <cstddef>
#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/text_report.h"

namespace coppice {
namespace {

constexpr size_t kMiB = size_t{1} << 20;

ArenaSnapshot Holding(const char* name, size_t depth, size_t parent, size_t held) {
  ArenaSnapshot arena{};
  arena.name = name;
  arena.depth = depth;
  arena.parent = parent;
  arena.stats = {.allocated = held, .in_use = held / 2, .peak = held};
  return arena;
}

TEST(SummaryReport, HasALineForEachNameAtEachPlaceLargestFirst) {
  Snapshot snapshot{{Holding("top", 0, 0, 1024), Holding("a\nb", 1, 0, 100),
                     Holding("function", 1, 0, kMiB), Holding("ir", 2, 2, kMiB),
                     Holding("function", 1, 0, 2 * kMiB), Holding("ir", 2, 4, 3 * kMiB)}};
  snapshot.arenas[0].stats.subtree_peak = 9 * kMiB;
  snapshot.arenas[0].limit = 1024 * kMiB;
  EXPECT_EQ(SummaryReport(snapshot),
            "  Count       Held     In use       Peak       Limit  Arena\n"
            "      1    7.0 MiB    3.5 MiB    9.0 MiB     1.0 GiB  top\n"
            "      2    7.0 MiB    3.5 MiB    7.0 MiB+               function\n"
            "      2    4.0 MiB    2.0 MiB    4.0 MiB+                 ir\n"
            "      1    100 B       50 B      100 B  +               a\\x0ab\n"
            "+ At least. An arena with track_subtree keeps its subtree's peak.\n");
}

TEST(Reports, ShowAMemSpaceUnderItsOwnerWithTheBytesReallyUsed) {
  const UniqueArena owner = MakeArena("owner");
  MemSpace space(owner.get());
  space.Allocate(800);
  EXPECT_THAT(SummaryReport(owner.get()),
              testing::ContainsRegex("owner\n +1 +1.0 MiB +800 B .* OCG mem space\n"));
  EXPECT_THAT(TextReport(owner.get()), testing::ContainsRegex("'owner'.* .*'OCG mem space'"));
}

TEST(Peaks, OfTheProcessASubtreeAndAPhaseOutlastTheArenaThatCausedThem) {
  const UniqueArena tracked = MakeArena("tracked", nullptr, {.track_subtree = true});
  const UniqueArena plain = MakeArena("plain", tracked.get());
  PhaseLog log;
  log.Begin("spike");
  MakeArena("brief", plain.get())->Allocate(100 * kMiB);
  log.Begin("calm");
  log.End();
  const auto about = [](size_t bytes) {
    return testing::AllOf(testing::Ge(bytes - kMiB), testing::Le(bytes + 4 * kMiB));
  };
  EXPECT_THAT(tracked->Stats().subtree_peak, about(100 * kMiB));
  EXPECT_LT(tracked->Stats().subtree_allocated, kMiB);
  EXPECT_EQ(plain->Stats().subtree_peak, 0);
  EXPECT_GE(Arena::Root()->Stats().subtree_peak, 99 * kMiB);
  EXPECT_THAT(log.phases()[0].peak, about(100 * kMiB));
  EXPECT_LT(log.phases()[1].peak, 4 * kMiB);
}

TEST(PhaseLogTest, SumsDeeperArenasIntoTheirAncestor) {
  const UniqueArena module = MakeArena("module");
  PhaseLog log({.snapshot_depth = 1});
  log.Begin("pass");
  for (int i = 0; i < 100; ++i) Arena::Create("function", module.get())->Allocate(40);
  log.End();
  const Phase& phase = log.phases()[0];
  ASSERT_EQ(phase.after.arenas.size(), 2);
  EXPECT_EQ(phase.after.arenas[1].summed_arenas, 100);
  EXPECT_EQ(phase.after.arenas[1].stats.in_use, 4000);
  EXPECT_EQ(phase.freeable_leaked, 4000);
}

}  // namespace
}  // namespace coppice
