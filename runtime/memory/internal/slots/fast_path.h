// Taking a block that the thread has ready: no lock, no atomic read-modify-write, no call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/slots/gate.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/shard.h"

namespace coppice::internal {

// Mixed pages place blocks on granules, and keep a byte of map for each.
inline constexpr size_t kGranule = 16;

// A slot's shard, or null if finding it takes the slow path. Only the slot's thread may call.
[[gnu::always_inline]] inline Shard* CachedShard(ArenaState& arena, SlotId slot) {
  if (arena.home.slot == slot) [[likely]] {
    return &arena.home;
  }
  ShardTable* table = arena.table.load(std::memory_order_acquire);
  return table != nullptr && slot < table->capacity ? table->entries()[slot] : nullptr;
}

// Each of these returns null when it has nothing ready. The caller is inside its gate, or holds its
// slot's lock.

[[gnu::always_inline]] inline void* TakeFromBin(Bin& bin, size_t block_size) {
  if (FreeBlock* block = bin.free; block != nullptr) [[likely]] {
    bin.free = block->next;
    bin.taken.add(1);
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

[[gnu::always_inline]] inline void* TakeFromWindow(Window& window, size_t size_class,
                                                   size_t block_size) {
  char* block = window.cursor;
  const uintptr_t next = Address(block) + RoundUp(block_size, kGranule);
  if (next > Address(window.end)) [[unlikely]] {
    return nullptr;
  }
  window.cursor = reinterpret_cast<char*>(next);
  *reinterpret_cast<uint8_t*>(window.map + Address(block) / kGranule) =
      static_cast<uint8_t>(size_class);
  window.handed_out.add(block_size);
  if (block == nullptr) __builtin_unreachable();
  return block;
}

// Whether a list has a block cannot be predicted, so this chooses between it and the window with a
// mask and no branch.
[[gnu::always_inline]] inline void* TakeFromListOrWindow(FreeLists& lists, Window& window,
                                                         size_t size_class, size_t block_size) {
  FreeBlock** list = &lists.heads[size_class];
  const uintptr_t head = Address(*list);
  const uintptr_t if_empty = 0 - uintptr_t{head == 0};
  const uintptr_t cursor = Address(window.cursor);
  const uintptr_t next = cursor + (RoundUp(block_size, kGranule) & if_empty);
  if (next > Address(window.end)) [[unlikely]] {
    return nullptr;
  }
  window.cursor = reinterpret_cast<char*>(next);
  // An empty list gets its own null back.
  *list = *reinterpret_cast<FreeBlock**>(head | (Address(list) & if_empty));
  const uintptr_t unused = Address(&lists.unused_code);
  *reinterpret_cast<uint8_t*>(unused + ((window.map + cursor / kGranule - unused) & if_empty)) =
      static_cast<uint8_t>(size_class);
  window.handed_out.add(block_size);
  auto* block = reinterpret_cast<char*>(head | (cursor & if_empty));
  if (block == nullptr) __builtin_unreachable();
  return block;
}

[[gnu::always_inline]] inline void* TakeFromMixedPages(Shard& shard, size_t size_class,
                                                       size_t block_size) {
  if (shard.lists == nullptr) return TakeFromWindow(shard.window, size_class, block_size);
  return TakeFromListOrWindow(*shard.lists, shard.window, size_class, block_size);
}

// The inline part of allocating. It enters the gate itself.
[[gnu::always_inline]] inline void* AllocateFast(ArenaState& arena, size_t size) {
  if (size > kMaxDirectSize) [[unlikely]] {
    return nullptr;
  }
  const size_t size_class = kDirectClasses[size];
  void* block = nullptr;
  Gate& gate = *this_gate;
  gate.Enter();
  if (Shard* shard = CachedShard(arena, gate.inline_key.get())) [[likely]] {
    Bin* bins = shard->bins;
    block = bins != nullptr ? TakeFromBin(bins[size_class], 8 * size_class)
                            : TakeFromMixedPages(*shard, size_class, 8 * size_class);
  }
  gate.Leave();
  return block;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_
