// The second try at allocating without a lock: what the inline path leaves out to stay short.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_READY_BLOCKS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_READY_BLOCKS_H_

#include <cstddef>

#include "runtime/memory/internal/checked_heap.h"
#include "runtime/memory/internal/fast_path.h"

namespace coppice::internal {

// Null if nothing is ready.
[[gnu::always_inline]] inline void* TakeReady(Shard* shard, size_t size) {
  if (shard == nullptr) return nullptr;
  if (shard->guarded != nullptr) return static_cast<CheckedHeap*>(shard->guarded)->TakeReady(size);
  if (size > kMaxSmallSize) return nullptr;
  const size_t size_class = ClassOf(size);
  const size_t block_size = kClassSizes[size_class];
  if (shard->bins != nullptr) return TakeFromBin(shard->bins[size_class], block_size);
  return TakeFromWindow(shard->window, block_size, size_class, block_size);
}

// What follows when TakeReady has failed.
void* AllocateUnderLock(ArenaState& arena, size_t size) noexcept;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_READY_BLOCKS_H_
