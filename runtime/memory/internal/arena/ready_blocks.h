// The second try at allocating without a lock: what the inline path leaves out to stay short.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_READY_BLOCKS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_READY_BLOCKS_H_

#include <cstddef>

#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/slots/fast_path.h"

namespace coppice::internal {

// Null if nothing is ready.
[[gnu::always_inline]] inline void* TakeReady(Shard* shard, size_t size) {
  if (shard == nullptr) return nullptr;
  if (shard->checked_heap != nullptr)
    return static_cast<CheckedHeap*>(shard->checked_heap)->TakeReady(size);
  if (size > kMaxSmallSize) return nullptr;
  const size_t size_class = ClassOf(size);
  const size_t block_size = kClassSizes[size_class];
  if (shard->bins != nullptr) return TakeFromBin(shard->bins[size_class], block_size);
  return TakeFromWindow(shard->window, block_size, size_class, block_size);
}

// What follows when TakeReady has failed.
void* AllocateUnderLock(ArenaState& arena, size_t size) noexcept;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_READY_BLOCKS_H_
