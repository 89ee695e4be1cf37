// The size classes of small blocks: steps of 8 bytes to 1 KiB, then sizes that divide a page with
// almost nothing left over.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SIZE_CLASS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SIZE_CLASS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {

inline constexpr size_t kMaxDirectSize = 1024;
inline constexpr size_t kMaxSmallSize = 4999;
inline constexpr size_t kFirstClass = 2;  // 16 bytes.
inline constexpr size_t kLastDirectClass = kMaxDirectSize / 8;
inline constexpr size_t kClassCount = kLastDirectClass + 14;  // Then 15 down to 3 blocks a page.

inline constexpr std::array<uint16_t, kClassCount> kClassSizes = [] {
  std::array<uint16_t, kClassCount> sizes{};
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    sizes[c] = static_cast<uint16_t>(
        c <= kLastDirectClass ? 8 * c : RoundDown(kUnit / (16 - (c - kLastDirectClass)), 16));
  }
  return sizes;
}();
static_assert(kClassSizes.back() >= kMaxSmallSize);

// By request size. One load is fewer instructions than the rounding and the minimum.
inline constexpr std::array<uint8_t, kMaxSmallSize + 1> kClassesBySize = [] {
  std::array<uint8_t, kMaxSmallSize + 1> classes{};
  for (size_t size = 0, c = kFirstClass; size <= kMaxSmallSize; ++size) {
    if (size > kClassSizes[c]) ++c;
    classes[size] = static_cast<uint8_t>(c);
  }
  return classes;
}();

// The class for a request of at most kMaxSmallSize.
inline size_t ClassOf(size_t size) { return kClassesBySize[size]; }

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SIZE_CLASS_H_
