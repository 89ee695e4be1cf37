// The text and phase-wise reports, whose formats programs rely on.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <thread>
#include <vector>

#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/report/text_report.h"

namespace coppice {
namespace {

using ::testing::HasSubstr;
using ::testing::MatchesRegex;

Snapshot Sample() {
  Snapshot snapshot;
  ArenaSnapshot& top = snapshot.arenas.emplace_back();
  top.name = "memory space";
  top.stats = {0x320000, 0x100000, 0x220000, 0, 0x10000, 38, 2};
  top.size_classes = {{24, 64, 256, 3}};
  top.large_pages = {{0x1240, 0x10000, 2, 0x5000}, {0, 0x10000, 6, 0x10}};
  return snapshot;
}

TEST(TextReport, HasThreeLevels) {
  EXPECT_EQ(TextReport(Sample(), 0), "available= 0x100000, allocated= 0x320000, used= 0x220000\n");
  const std::string table =
      "Memory space statistics for 'memory space'\n"
      "==========================================\n"
      "Page size                 : 0x10000 bytes\n"
      "Total allocated           :      0x320000 bytes\n"
      "Total available           :      0x100000 bytes\n"
      "Total in use              :      0x220000 bytes\n"
      "Nrof small block pages    : 38\n"
      "Nrof large block pages    : 2\n"
      "Longest free list size    : 6\n"
      "Average free list size    : 4\n";
  EXPECT_EQ(TextReport(Sample(), 1), table);
  EXPECT_EQ(TextReport(Sample(), 2),
            table +
                "@@ small block size  24: 0x600/0x1800 (64/256 blocks) 3 pages\n"
                "@@ large block page    0 : 0x1240/0x10000, #=2  max=0x5000\n"
                "@@ large block page    1 : 0x0/0x10000, #=6  max=0x10\n");
}

TEST(TextReport, IndentsChildrenAndKeepsNamesOnOneLine) {
  const UniqueArena top = MakeArena("top");
  Arena::Create("100%s\nnew", Arena::Create("child", top.get()));
  EXPECT_THAT(TextReport(top.get()), HasSubstr("\n  Memory space statistics for 'child'\n"));
  EXPECT_THAT(TextReport(top.get()),
              HasSubstr("\n    Memory space statistics for '100%s\\x0anew'"));
}

TEST(TextReport, OfAMemSpaceHasThreeRows) {
  MemSpace space(nullptr);
  space.Allocate(0x100);
  EXPECT_EQ(TextReport(space),
            "Memory space statistics for 'OCG mem space'\n"
            "===========================================\n"
            "Page size                 : 0x100000 bytes\n"
            "Total allocated           :      0x100000 bytes\n"
            "Total available           :       0xfff00 bytes\n");
}

TEST(Snapshot, ListsTheTreeInOrderAndAccountsForEveryByte) {
  const UniqueArena top = MakeArena("top");
  Arena::Create("a1", Arena::Create("a", top.get()));
  Arena::Create("b", top.get());
  for (size_t i = 0; i < 3000; ++i) {
    void* block = top->Allocate(i * 37 % 9000);
    if (i % 3 == 0) Free(block);
  }
  const Snapshot snapshot = TakeSnapshot(top.get());
  std::string shape;
  for (const ArenaSnapshot& arena : snapshot.arenas) {
    shape += snapshot.arenas[arena.parent].name + ">" + arena.name + " ";
  }
  EXPECT_EQ(shape, "top>top top>a a>a1 top>b ");
  size_t in_use = 0;
  for (const auto& c : snapshot.arenas[0].size_classes) in_use += c.blocks_in_use * c.block_size;
  for (const auto& page : snapshot.arenas[0].large_pages) in_use += page.in_use;
  EXPECT_EQ(in_use, top->Stats().in_use);
}

class PhaseLogTest : public ::testing::TestWithParam<Checks> {};
INSTANTIATE_TEST_SUITE_P(AllChecks, PhaseLogTest,
                         ::testing::Values(Checks::kNone, Checks::kHardened, Checks::kDebug));

TEST_P(PhaseLogTest, CountsWhatWasFreedMergedAndDestroyed) {
  const UniqueArena arena = MakeArena("a", nullptr, {.checks = GetParam()});
  Arena* merged = Arena::Create("older, and merged", arena.get());
  Arena* destroyed = Arena::Create("older, and destroyed", arena.get());
  merged->Allocate(4096);
  destroyed->Allocate(1'000'000);
  MemSpace space(arena.get());

  PhaseLog log;
  log.Begin("work");
  for (int i = 0; i < 1000; ++i) Free(arena->Allocate(64));
  std::thread([&] {
    for (int i = 0; i < 1000; ++i) destroyed->Allocate(128);
    for (int i = 0; i < 1000; ++i) merged->Allocate(64);
  }).join();
  space.Allocate(6144);
  merged->MergeIntoParent();
  destroyed->Destroy();
  log.Begin("small");
  space.Allocate(1016);
  log.Begin("big");
  space.Allocate(11 << 20);
  log.End();

  EXPECT_THAT(
      PhaseReport(log),
      ::testing::StartsWith("work  ::  [Total 256.000 KB]  [Freeable 250.000 KB]  "
                            "[Freeable Leaked 62.500 KB] (25%)\n"
                            "small  ::  [Total 1016 B]  [Freeable 0 B]  [Freeable Leaked 0 B]\n"
                            "big  ::  [Total 11.000 MB]  [Freeable 0 B]  [Freeable Leaked 0 B]\n"));
  EXPECT_THAT(PhaseReport(log), MatchesRegex(".*\n\\[Pool Consumption = 12\\.[0-9]{3} MB\\]\n"));
}

}  // namespace
}  // namespace coppice
