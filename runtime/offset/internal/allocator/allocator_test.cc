// The allocator's protocol, under every interleaving of small cases; see model_checker.h.

#include <bit>
#include <functional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#include "absl/strings/str_join.h"
#include "gtest/gtest.h"
#include "runtime/offset/internal/allocator/allocator_for.h"
#include "runtime/offset/internal/allocator/model_checker.h"

namespace coppice::offset_internal {
namespace {

// A dozen cells of this shape have several words, groups, tree levels and inexact classes.
struct TinyShape : Version1Shape {
  static constexpr uint64_t kCellsPerWord = 3;
  static constexpr uint64_t kWordsPerGroup = 2;
  static constexpr uint64_t kWordsPerPlace = 2;
  static constexpr int kFanOutBits = 3;
  static constexpr int kExactClassBits = 2;
  static constexpr int kClassStepBits = 1;
  static constexpr uint64_t kStepsBeforeGroupTree = 1;
  static constexpr int kLooksAtDamage = 3;
};
using Tiny = InterleavedMachine<TinyShape>;

// The same for version 2. Any free run of six cells has a word in the coarse map.
struct TinyShape2 : TinyShape {
  static constexpr uint64_t kCellsPerWord = 2;
  static constexpr bool kHasCoarseMap = true;
  static constexpr uint64_t kMinCoarseWords = 1;
  static constexpr int kMaxStages = 3;
};
using Tiny2 = InterleavedMachine<TinyShape2>;

template <class Machine = Tiny>
void Verify(const Scenario& scenario) {
  try {
    ModelChecker<Machine>(scenario).Run();
  } catch (const std::runtime_error& violation) {
    ADD_FAILURE() << violation.what() << " in [" << scenario.picture << "] with "
                  << absl::StrJoin(scenario.scripts, " | ");
  }
}

void VerifyAllPairs(const std::string& picture, const std::string& calls, Recycling recycling) {
  for (size_t i = 0; i < calls.size(); ++i) {
    // Two processes may make the same request, but not free the same block.
    for (size_t j = calls[i] >= 'a' ? i + 1 : i; j < calls.size(); ++j) {
      Verify({picture, {{calls[i]}, {calls[j]}}, recycling});
    }
  }
}

// Every way to finish `picture`, up to `cells`, with free cells, blocks and a cursor.
void VerifyAllPictures(const std::string& picture, const std::string& blocks, size_t cells) {
  for (Recycling recycling : {Recycling::kBestFit, Recycling::kLargestFirst}) {
    VerifyAllPairs(picture + std::string(cells - picture.size(), '_'), blocks + "123^", recycling);
  }
  if (picture.size() == cells) return;
  const char next = static_cast<char>('a' + blocks.size());
  VerifyAllPictures(picture + '.', blocks, cells);
  VerifyAllPictures(picture + next, blocks + next, cells);
  if (!picture.empty() && picture.back() != '.')
    VerifyAllPictures(picture + picture.back(), blocks, cells);
}

TEST(ProtocolTest, EveryPairOfCallsInEveryRegionOfFiveCells) { VerifyAllPictures("", "", 5); }

TEST(ProtocolTest, EveryPairOfCallsAmongHoles) {
  for (Recycling recycling : {Recycling::kBestFit, Recycling::kLargestFirst}) {
    VerifyAllPairs(".ab..c.d", "abcd12^", recycling);
    VerifyAllPairs("a....b.....cc__", "abc1356", recycling);
  }
}

TEST(ProtocolTest, BlocksThatSpanWords) {
  Verify({"a.......b", {"4", "1"}});
  Verify({"a.......b", {"4", "a"}});
  Verify({".aaaaaaa.b", {"a", "2"}});
}

TEST(ProtocolTest, SegmentsThatSpanGroups) {
  Verify({"a................bc", {"a", "b"}});
  Verify({".................bc", {"7", "b"}});
  Verify({"a................bc", {"a", "9"}});
  Verify({"......aaaaaa......b", {"a7", "b"}});
}

// The classic shape of ABA: while one process sleeps, what it saw is taken and put back.
TEST(ProtocolTest, TakenAndPutBack) {
  Verify({".a.b", {"1", "1-"}, Recycling::kBestFit, /*roomy=*/true});
  Verify({"a___", {"1", "11-"}, Recycling::kBestFit, /*roomy=*/true});
  Verify({".ab", {"1", "1-1"}});
}

TEST(ProtocolTest, NobodyFailsWhileAnotherSplitsOrMergesTheOnlySegment) {
  for (Recycling recycling : {Recycling::kBestFit, Recycling::kLargestFirst}) {
    Verify({"...a", {"1", "2"}, recycling, /*roomy=*/true});
    Verify({"..a.b", {"a", "2"}, recycling, /*roomy=*/true});
    Verify({"..aa..b", {"a", "2"}, recycling, /*roomy=*/true});
    Verify({"..a", {"a", "2"}, recycling, /*roomy=*/true});
  }
}

// The second call meets the hint that the first left stale, just as it becomes true again.
TEST(ProtocolTest, AStaleHintIsDroppedDuringAFree) {
  Verify({".abcd", {"11", "b"}});
  Verify({"abcd.e", {"11", "b"}});
  Verify({".abcd", {"11", "b1"}});
}

TEST(ProtocolTest, ThreeProcesses) {
  Verify({"abcd", {"a", "b", "c"}});
  Verify({"ab_", {"a", "b", "1"}});
  Verify({"abc", {"a", "b", "1"}});
  Verify({"..a", {"1", "1", "a"}});
  Verify({".a.b", {"1", "a", "b"}});
}

TEST(ProtocolTest, TheShapeOfRealFiles) {
  const std::string picture = std::string(46, 'a') + "b..c.d";
  Verify<InterleavedMachine<Version1Shape>>({picture, {"b1", "c"}});
  Verify<InterleavedMachine<Version1Shape>>({picture, {"2", "1"}});
}

TEST(ProtocolTest, BlocksInTheCoarseMap) {
  Verify<Tiny2>({"......a", {"3", "1"}});
  Verify<Tiny2>({"......a", {"3", "3"}});
  Verify<Tiny2>({"aaaaaab", {"a", "3"}});
  Verify<Tiny2>({"aaaaaab", {"a", "b"}});
  Verify<Tiny2>({"a.........b", {"7", "^"}});
  Verify<Tiny2>({"a............bc", {"a", "b"}});
}

void VerifyGrowth(const std::string& picture, const std::vector<std::string>& scripts,
                  const std::vector<uint64_t>& later_stages, bool roomy = true) {
  Verify<Tiny2>({picture, scripts, Recycling::kBestFit, roomy, later_stages});
}

// Every way to finish `picture`, up to three cells, with one process growing it.
void VerifyGrowthOfAllPictures(const std::string& picture, const std::string& blocks) {
  // Two growers that first search free cells have too many interleavings for a quick test.
  for (char other : blocks + (picture.find('.') == std::string::npos ? "14" : "1")) {
    VerifyGrowth(picture + std::string(3 - picture.size(), '_'), {"4", {other}}, {6, 12});
  }
  if (picture.size() == 3) return;
  const char next = static_cast<char>('a' + blocks.size());
  VerifyGrowthOfAllPictures(picture + '.', blocks);
  VerifyGrowthOfAllPictures(picture + next, blocks + next);
}

TEST(GrowthProtocolTest, BesideEveryCallInEveryRegionOfThreeCells) {
  VerifyGrowthOfAllPictures("", "");
}

TEST(GrowthProtocolTest, GrowersThatWantDifferentStages) {
  VerifyGrowth("ab", {"1", "5"}, {4, 8});
  VerifyGrowth(".a", {"2", "4"}, {4, 8});
}

TEST(GrowthProtocolTest, AFreeThatSleepsThroughTwoStages) {
  VerifyGrowth("ab", {"a", "23"}, {4, 8});
}

TEST(GrowthProtocolTest, TheLastStageHasRoomForOnlyOne) {
  VerifyGrowth("ab", {"2", "2"}, {4}, /*roomy=*/false);
}

TEST(GrowthProtocolTest, ASegmentReachesIntoTheNewStage) {
  VerifyGrowth("a.", {"4-", "1"}, {4, 8});
  VerifyGrowth("aaaaaab", {"a", "7"}, {14});
}

TEST(GrowthProtocolTest, ThreeProcesses) { VerifyGrowth("ab", {"1", "1", "a"}, {4}); }

using Words = Interleaver::Words;
using Call = std::function<void(uint64_t* words)>;

// Interleaves `calls` in every way. `holds` must, in each state in which the first `count` have
// ended.
bool HoldsAfterCalls(size_t count, const Words& memory, const std::vector<Call>& calls,
                     const std::function<bool(uint64_t* words)>& holds) {
  // The memory, each call's history, and a bit for each call that has ended.
  using State = std::tuple<Words, std::vector<Words>, unsigned>;
  std::vector<State> pending = {{memory, std::vector<Words>(calls.size()), 0}};
  absl::flat_hash_set<uint64_t> seen;
  Words scratch;
  while (!pending.empty()) {
    const State state = std::move(pending.back());
    pending.pop_back();
    for (size_t i = 0; i < calls.size(); ++i) {
      if ((std::get<2>(state) >> i & 1) != 0) continue;
      State next = state;
      auto& [words, histories, ended] = next;
      if (Interleaver::Step(words, scratch, histories[i], [&] { calls[i](scratch.data()); }))
        ended |= 1 << i;
      if (!seen.insert(absl::HashOf(next)).second) continue;
      scratch = words;
      if (std::countr_one(ended) >= static_cast<int>(count) && !holds(scratch.data())) return false;
      pending.push_back(std::move(next));
    }
  }
  return true;
}

TEST(ProtocolTest, TwoRemoversNeverHideAKeyThatIsAdded) {
  using Tree = HintTree<Tiny>;
  constexpr uint64_t kKeys = 16;
  // Word 0 is the fact that key 9 stands for.
  Words memory(1 + Tree::WordsFor(kKeys));
  Tree(&memory[1], kKeys).Add(9);
  const Call add = [](uint64_t* words) {
    Tiny::Store(words[0], 1);
    Tree(words + 1, kKeys).Add(9);
  };
  const Call remove = [](uint64_t* words) {
    Tree(words + 1, kKeys).Remove(9, [&] { return Tiny::Load(words[0]) == 0; });
  };
  EXPECT_TRUE(HoldsAfterCalls(1, memory, {add, remove, remove}, [](uint64_t* words) {
    uint64_t trace = 0;
    Tree tree(words + 1, kKeys);
    return tree.Next(0, trace) == 9 && tree.Previous(kKeys, trace) == 9;
  }));
}

template <class Machine>
void VerifyMeasurer() {
  using Map = FreeMap<Machine>;
  constexpr uint64_t kCells = 36;
  constexpr uint64_t kCoarse = Map::FineWords(kCells), kTree = kCoarse + Map::Groups(kCells);
  const auto map = [](uint64_t* words) {
    return Map(words, words + kCoarse, words + kTree, kCells);
  };
  Words memory(kTree + Map::TreeWords(kCells));
  map(memory.data()).Reset();
  map(memory.data()).Release({0, kCells});
  const Call claim = [&](uint64_t* words) { map(words).Claim({19, 20}); };
  const Call measure = [&](uint64_t* words) { map(words).SegmentEnd(8); };
  EXPECT_TRUE(HoldsAfterCalls(1, memory, {claim, measure}, [&](uint64_t* words) {
    return map(words).SegmentEnd(0) == 19 && map(words).SegmentBegin(kCells) == 20;
  }));
}

TEST(ProtocolTest, AMeasurerNeverHidesACellThatIsClaimed) {
  VerifyMeasurer<Tiny>();
  VerifyMeasurer<Tiny2>();
}

// Two processes free block `a`, the second after freeing `first`. One succeeds, and then exactly
// the `kept` cells are in use.
template <class Machine>
void VerifyDoubleFree(const std::string& picture, Cells first, uint64_t kept,
                      Recycling recycling = Recycling::kBestFit) {
  using Region = ModelRegion<Machine>;
  const Region region({picture, {}, recycling});
  const Call free = [&](uint64_t* words) {
    const Cells block = {picture.find('a'), picture.rfind('a') + 1};
    if (region.AllocatorOn(words).Free(block) == Outcome::kOk) {
      Machine::Add(words[Region::kSpare], 1);
    }
  };
  const Call free_both = [&](uint64_t* words) {
    if (!first.empty()) region.AllocatorOn(words).Free(first);
    free(words);
  };
  const auto holds = [&](uint64_t* words) {
    uint64_t used = UnsealField(words[Region::kCursor]) - UnsealField(words[Region::kDiscarded]);
    const Outcome outcome =
        region.AllocatorOn(words).Survey([&](Cells segment) { used -= segment.length(); });
    return words[Region::kSpare] == 1 && outcome == Outcome::kOk && used == kept;
  };
  EXPECT_TRUE(HoldsAfterCalls(2, region.Draw(picture), {free, free_both}, holds)) << picture;
}

TEST(ProtocolTest, OfTwoRacingFreesOfOneBlockOneSucceeds) {
  VerifyDoubleFree<Tiny>("xab", {}, 2);
  VerifyDoubleFree<Tiny>("xaaaaaab", {}, 2);
  VerifyDoubleFree<Tiny2>("xaaaaaab", {}, 2);
  VerifyDoubleFree<Tiny>("xaaa_", {}, 1);
  VerifyDoubleFree<Tiny>("xab", {}, 2, Recycling::kNone);
  // One finds the block last, and the other does not.
  VerifyDoubleFree<Tiny>("xab", {2, 3}, 1);
  VerifyDoubleFree<Tiny>("xaaab", {4, 5}, 1);
}

struct TornSwapMachine : Tiny {
  static bool Replace(uint64_t& word, uint64_t expected, uint64_t value) {
    if (Load(word) != expected) return false;
    Store(word, value);
    return true;
  }
};

TEST(ProtocolTest, TheCheckerCatchesARace) {
  EXPECT_THROW(ModelChecker<TornSwapMachine>({"..a", {"1", "1"}}).Run(), std::runtime_error);
}

TEST(SealTest, DetectsEveryChangeOfOneByte) {
  for (uint64_t value : {uint64_t{0}, kMaxSealed, uint64_t{0x123456789ABC}}) {
    for (int shift = 0; shift < 64; shift += 8) {
      for (uint64_t change = 1; change < 256; ++change) {
        ASSERT_GT(Unseal(Seal(value) ^ (change << shift)), kMaxSealed);
      }
    }
  }
}

}  // namespace
}  // namespace coppice::offset_internal
