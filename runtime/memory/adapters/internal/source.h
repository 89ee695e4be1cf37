// What the adapters need from a source of memory, spelled alike for Arena and MemSpace.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

namespace coppice::internal {

// A size that overflows becomes one that no source can serve, and fails as any other would.
inline size_t SaturatedProduct(size_t a, size_t b) {
  size_t product;
  return __builtin_mul_overflow(a, b, &product) ? SIZE_MAX : product;
}

inline size_t SaturatedSum(size_t a, size_t b) {
  size_t sum;
  return __builtin_add_overflow(a, b, &sum) ? SIZE_MAX : sum;
}

inline Arena* Resolve(Arena* arena) { return arena; }
inline MemSpace* Resolve(MemSpace* space) { return space; }

inline void* AllocateFrom(Arena* arena, size_t size, size_t alignment) {
  const bool aligned_anyway = alignment <= 8 || (alignment == 16 && size % 16 == 0);
  arena = Resolve(arena);
  return aligned_anyway ? arena->Allocate(size) : arena->Allocate(size, alignment);
}

inline void* AllocateFrom(MemSpace* space, size_t size, size_t alignment) {
  return alignment <= 8 ? space->Allocate(size) : space->Allocate(size, alignment);
}

inline void ReturnTo(Arena* /*arena*/, void* block) { Free(block); }
inline void ReturnTo(MemSpace* /*space*/, void* /*block*/) {}

// Whether an element, or either half of a map's entry, is itself a container with this allocator.
template <class T, class Allocator>
inline constexpr bool kTakesAllocator = std::uses_allocator_v<T, Allocator>;

template <class First, class Second, class Allocator>
inline constexpr bool kTakesAllocator<std::pair<First, Second>, Allocator> =
    kTakesAllocator<std::remove_cv_t<First>, Allocator> ||
    kTakesAllocator<std::remove_cv_t<Second>, Allocator>;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_
