// The inline part of allocating: no lock, no atomic read-modify-write, no call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/shard.h"

namespace coppice::internal {

// Matches no shard and no tag.
inline constexpr SlotId kNoSlot = 0xffff;

// The calling thread's slot. The initial-exec model never calls malloc, even in a shared library.
[[gnu::tls_model("initial-exec")]] extern constinit thread_local SlotId this_slot;

// Starter pages place blocks on granules, and keep a byte of map for each.
inline constexpr size_t kGranule = 16;

// The calling thread's shard, or null if finding it takes the slow path.
inline Shard* CachedShard(ArenaState& arena) {
  const SlotId slot = this_slot;
  if (arena.home.slot == slot) [[likely]] {
    return &arena.home;
  }
  ShardTable* table = arena.table.load(std::memory_order_acquire);
  return table != nullptr && slot < table->capacity ? table->entries()[slot] : nullptr;
}

// Each of these returns null when it has nothing ready.

inline void* TakeFromBin(Bin& bin, size_t block_size) {
  if (FreeBlock* block = bin.free; block != nullptr) [[likely]] {
    bin.free = block->next;
    bin.taken.set(bin.taken.get() + 1);
    return block;
  }
  char* block = bin.fresh.get();
  if (block == bin.fresh_end.get()) [[unlikely]] {
    return nullptr;
  }
  bin.fresh.set(block + block_size);
  if (block == nullptr) __builtin_unreachable();
  return block;
}

// `code` goes in the page's map, and `counted` bytes count as in use.
inline void* TakeFromWindow(Window& window, size_t bytes, size_t code, size_t counted) {
  char* block = window.cursor.load(std::memory_order_relaxed);
  const uintptr_t next = Address(block) + RoundUp(bytes, kGranule);
  if (next > Address(window.end)) [[unlikely]] {
    return nullptr;
  }
  *reinterpret_cast<uint8_t*>(window.map + Address(block) / kGranule) = static_cast<uint8_t>(code);
  window.cursor.store(reinterpret_cast<char*>(next), std::memory_order_release);
  window.handed_out.set(window.handed_out.get() + counted);
  if (block == nullptr) __builtin_unreachable();
  return block;
}

[[gnu::always_inline]] inline void* AllocateFast(ArenaState& arena, size_t size) {
  if (size > kMaxDirectSize) [[unlikely]] {
    return nullptr;
  }
  Shard* shard = CachedShard(arena);
  if (shard == nullptr) [[unlikely]] {
    return nullptr;
  }
  const size_t size_class = kDirectClasses[size];
  if (Bin* bins = shard->bins) return TakeFromBin(bins[size_class], 8 * size_class);
  return TakeFromWindow(shard->window, 8 * size_class, size_class, 8 * size_class);
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_
