// What the adapters need from a source of memory, spelled alike for Arena and MemSpace.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_

#include <cstddef>
#include <cstdint>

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

template <class Source>
class SourceRef;

// Follows an arena through merges. Null is the root.
template <>
class SourceRef<Arena> {
 public:
  explicit SourceRef(Arena* arena) : arena_(arena ? arena : Arena::Root()) {
    KeepAddressAfterMerge(arena_);
  }

  Arena* get() const { return HeirOf(arena_); }
  static void Deallocate(void* block) { Free(block); }

 private:
  Arena* arena_;
};

template <>
class SourceRef<MemSpace> {
 public:
  explicit SourceRef(MemSpace* space) : space_(space) {}

  MemSpace* get() const { return space_; }
  static void Deallocate(void* /*block*/) {}

 private:
  MemSpace* space_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SOURCE_H_
