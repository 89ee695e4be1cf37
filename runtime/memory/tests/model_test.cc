// The model and the stress, in each check mode. A failure aborts just after its seed is printed.

#include "runtime/memory/tests/model.h"

#include <chrono>
#include <cstdio>
#include <string>

#include "gtest/gtest.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/tests/stress.h"

namespace coppice::test {
namespace {

struct Mode {
  const char* name;
  Checks checks;
  bool mixed = false;
};

class ModelTest : public testing::TestWithParam<Mode> {
 protected:
  void TearDown() override {
    const Snapshot snapshot = TakeSnapshot();
    EXPECT_EQ(snapshot.arenas.size(), 1);
    EXPECT_EQ(snapshot.arenas[0].stats.in_use, 0);
  }

  static void RunSeeds(uint64_t first, bool hop_threads) {
    size_t refusals = 0;
    for (uint64_t seed = first; seed < first + 3; ++seed) {
      fprintf(stderr, "seed %zu\n", size_t{seed});
      Choices choices = Choices::FromSeed(seed, 15'000);
      const ModelTally tally = RunModel(choices, {.checks = GetParam().checks,
                                                  .mix_checks = GetParam().mixed,
                                                  .hop_threads = hop_threads});
      EXPECT_GT(tally.operations, 2000);
      refusals += tally.refusals;
    }
    EXPECT_GT(refusals, 0) << "no limit was reached";
  }
};

TEST_P(ModelTest, OneThread) { RunSeeds(1, /*hop_threads=*/false); }

TEST_P(ModelTest, ThreadsInTurn) { RunSeeds(101, /*hop_threads=*/true); }

TEST_P(ModelTest, ThreadsAtOnce) {
  SetPurgeDelay(std::chrono::milliseconds(20));  // So that the housekeeping joins in.
  EXPECT_GT(RunStress({.seed = 1, .checks = GetParam().checks, .generations = 2}), 0);
}

INSTANTIATE_TEST_SUITE_P(Checks, ModelTest,
                         testing::Values(Mode{"None", Checks::kNone},
                                         Mode{"Hardened", Checks::kHardened},
                                         Mode{"Debug", Checks::kDebug},
                                         Mode{"Mixed", Checks::kNone, true}),
                         [](const auto& mode) { return std::string(mode.param.name); });

}  // namespace
}  // namespace coppice::test
