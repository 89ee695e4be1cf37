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

[[gnu::always_inline]] inline void* TakeFromBin(Bin& bin, size_t size_class) {
  if (FreeBlock* block = bin.free; block != nullptr) [[likely]] {
    bin.free = block->next;
    bin.taken.add(1);
    return block;
  }
  char* block = bin.fresh.get();
  if (block == bin.fresh_end.get()) [[unlikely]] {
    return nullptr;
  }
  bin.fresh.set(block + kClassSizes[size_class]);
  if (block == nullptr) __builtin_unreachable();
  return block;
}

// Takes the head of `list` if it has one, which then leaves the window's `next` cursor at `block`.
// Whether it has cannot be predicted, so there is no branch.
[[gnu::always_inline]] inline void PreferListed(FreeBlock*& list, char*& block, char*& next) {
  void* link = &list;  // An empty list gets its own null back.
#ifdef __x86_64__
  // Compilers would make a branch of anything else.
  asm("test %3, %3\n\t"
      "cmovnz{ %3, %0| %0, %3}\n\t"
      "cmovnz{ %2, %1| %1, %2}\n\t"
      "cmovnz{ %3, %2| %2, %3}"
      : "+&r"(link), "+&r"(next), "+&r"(block)
      : "r"(list)
      : "cc");
#else
  link = list != nullptr ? list : link;
  next = list != nullptr ? block : next;
  block = list != nullptr ? reinterpret_cast<char*>(list) : block;
#endif
  list = *static_cast<FreeBlock**>(link);
}

// Takes a listed block if `lists` is not null and has one, and otherwise a new one. Either way it
// fails if the window has no room for a new one.
[[gnu::always_inline]] inline void* TakeFromWindow(Window& window, FreeLists* const& lists,
                                                   size_t size_class) {
  const size_t block_size = kClassSizes[size_class];
  char* block = window.cursor;
  auto* next = reinterpret_cast<char*>(Address(block) + RoundUp(block_size, kGranule));
  if (Address(next) > Address(window.end)) [[unlikely]] {
    return nullptr;
  }
  window.handed_out.add(block_size);
  // The mark means nothing unless the cursor moves past it.
  *reinterpret_cast<uint8_t*>(window.map + Address(block) / kGranule) =
      static_cast<uint8_t>(size_class);
  if (lists != nullptr) PreferListed(lists->heads[size_class], block, next);
  window.cursor = next;
  if (block == nullptr) __builtin_unreachable();
  return block;
}

// The inline part of allocating. It enters the gate itself, and goes by the given key of it.
[[gnu::always_inline]] inline void* AllocateFast(ArenaState& arena, size_t size,
                                                 Relaxed<SlotId> Gate::*key = &Gate::inline_key) {
  if (size > kMaxSmallSize) [[unlikely]] {
    return nullptr;
  }
  const size_t size_class = ClassOf(size);
  void* block = nullptr;
  Gate& gate = *this_gate;
  gate.Enter();
  if (Shard* shard = CachedShard(arena, (gate.*key).get())) [[likely]] {
    Bin* bins = shard->bins;
    block = bins != nullptr ? TakeFromBin(bins[size_class], size_class)
                            : TakeFromWindow(shard->window, shard->lists, size_class);
  }
  gate.Leave();
  return block;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_FAST_PATH_H_
