// Rounding of sizes and offsets. `step` is not 0, and the result must fit in 64 bits.

#ifndef COPPICE_RUNTIME_INTERNAL_ROUND_H_
#define COPPICE_RUNTIME_INTERNAL_ROUND_H_

#include <cstdint>

namespace coppice::internal {

constexpr uint64_t DivideUp(uint64_t value, uint64_t step) { return (value + step - 1) / step; }

// For any step.
constexpr uint64_t RoundUpToMultiple(uint64_t value, uint64_t step) {
  return DivideUp(value, step) * step;
}

// For a step that is a power of two.
constexpr uint64_t RoundUp(uint64_t value, uint64_t step) {
  return (value + step - 1) & ~(step - 1);
}
constexpr uint64_t RoundDown(uint64_t value, uint64_t step) { return value & ~(step - 1); }

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_INTERNAL_ROUND_H_
