// The blocks of malloc and operator new. Unlike an arena's, they are 16-aligned at every size.

#ifndef COPPICE_RUNTIME_MALLOC_INTERNAL_BLOCKS_H_
#define COPPICE_RUNTIME_MALLOC_INTERNAL_BLOCKS_H_

#include <cstddef>

#include "runtime/memory/internal/arena/blocks.h"

namespace coppice::internal {

inline constexpr size_t kMallocAlignment = 16;
static_assert(kMallocAlignment >= alignof(std::max_align_t));

// Whether a MallocCapture lives on this thread.
extern constinit thread_local bool capturing_malloc;

// Null if the thread has no such block ready.
[[gnu::always_inline]] inline void* MallocFast(size_t size) {
  constexpr size_t kMaxRounded = RoundDown(kMaxSmallSize, kMallocAlignment);
  if (size - 1 >= kMaxRounded || capturing_malloc) [[unlikely]] {
    return nullptr;
  }
  const size_t rounded = RoundUp(size, kMallocAlignment);
  if (rounded < kMallocAlignment || rounded > kMaxRounded) __builtin_unreachable();
  return AllocateFast(root_arena, rounded);
}

// These return null and set errno on failure. An alignment is a power of two.
void* MallocAligned(size_t size, size_t alignment = kMallocAlignment) noexcept;
void* MallocZeroed(size_t size) noexcept;
// `block` is not null.
void* MallocResized(void* block, size_t size) noexcept;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MALLOC_INTERNAL_BLOCKS_H_
