#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_RANDOM_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_RANDOM_H_

// C headers only: the musl worker includes this, and musl has no C++ library.
#include <stddef.h>
#include <stdint.h>

namespace coppice::bench {

// A seeded generator of a few instructions, so that the allocator is what gets timed. Unlike a
// table of numbers, it takes no cache and has no period for the branch predictor to learn.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  // Uniform in [0, bound), for a bound below 2^32.
  size_t Below(size_t bound) {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return (state_ >> 32) * bound >> 32;
  }

  size_t Between(size_t low, size_t high) { return low + Below(high - low + 1); }

 private:
  uint64_t state_;
};

// Block sizes: `min`, `min + step` and so on up to `max`, all equally likely.
class Sizes {
 public:
  constexpr Sizes(size_t min, size_t max, size_t step)
      : min_(min), step_(step), choices_((max - min) / step + 1) {}

  size_t min() const { return min_; }
  size_t Draw(Random& random) const { return min_ + step_ * random.Below(choices_); }

 private:
  size_t min_;
  size_t step_;
  size_t choices_;
};

// Hides a value from the optimizer, as a real program's input would be.
template <class T>
T Opaque(T value) {
  asm volatile("" : "+r"(value));
  return value;
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_RANDOM_H_
