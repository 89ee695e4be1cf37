// Sizes and address arithmetic that every layer shares.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_UNITS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_UNITS_H_

#include <cstddef>
#include <cstdint>

#include "runtime/internal/round.h"

namespace coppice::internal {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;
inline constexpr size_t kCacheLine = 64;

// Address space is managed in aligned units. A size-class page is one unit.
inline constexpr int kUnitShift = 14;
inline constexpr size_t kUnit = size_t{1} << kUnitShift;

inline constexpr size_t kHugePage = 2 * kMiB;

// No size or alignment above this can be met, and no sum of a few such values overflows.
inline constexpr size_t kMaxRequest = size_t{1} << 46;

// std::has_single_bit is a library call unless the build targets a CPU with popcount.
constexpr bool IsPowerOfTwo(size_t value) { return (value ^ (value - 1)) > value - 1; }

inline uintptr_t Address(const void* pointer) { return reinterpret_cast<uintptr_t>(pointer); }
inline char* AlignUp(const void* pointer, size_t step) {
  return reinterpret_cast<char*>(RoundUp(Address(pointer), step));
}
inline char* AlignDown(const void* pointer, size_t step) {
  return reinterpret_cast<char*>(RoundDown(Address(pointer), step));
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_UNITS_H_
