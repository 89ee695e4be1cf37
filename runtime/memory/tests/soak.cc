// soak SECONDS [FIRST_SEED]: runs the stress and the model on one seed after another.

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <random>

#include "runtime/memory/tests/model.h"
#include "runtime/memory/tests/stress.h"

int main(int argc, char** argv) {
  namespace test = coppice::test;
  using coppice::Checks;
  using Clock = std::chrono::steady_clock;
  if (argc < 2 || argc > 3) {
    fprintf(stderr, "usage: soak SECONDS [FIRST_SEED]\n");
    return 2;
  }
  const Clock::time_point end = Clock::now() + std::chrono::seconds(atol(argv[1]));
  const size_t first_seed = argc > 2 ? strtoull(argv[2], nullptr, 10) : std::random_device()();
  size_t seed = first_seed;
  do {
    constexpr Checks kModes[] = {Checks::kNone, Checks::kHardened, Checks::kNone, Checks::kDebug,
                                 Checks::kNone};
    const Checks checks = kModes[seed % std::size(kModes)];
    fprintf(stderr, "seed %zu\n", seed);
    test::RunStress({.seed = seed, .checks = checks, .threads = 2 + seed % 23, .generations = 2});
    test::Choices choices = test::Choices::FromSeed(seed, 50'000);
    test::RunModel(choices, {.checks = checks, .mix_checks = seed % 2 == 0, .hop_threads = true});
    ++seed;
  } while (Clock::now() < end);
  fprintf(stderr, "%zu seeds passed\n", seed - first_seed);
}
