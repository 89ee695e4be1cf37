// Allocating, freeing and resizing blocks, of any kind. No lock may be held.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BLOCKS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BLOCKS_H_

#include <cstddef>

#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/slots/fast_path.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

// The process arena.
extern ArenaState root_arena;

// Runs when a bin's budget is spent: bounds what it holds, and does the housekeeping that is due.
void SettleBin(Bin& bin) noexcept;
// Is called inside the thread's gate, and leaves it.
void FreeSlow(void* block, Tag tag, Gate& gate) noexcept;

[[gnu::always_inline]] inline void FreeFast(void* pointer) {
  Gate& gate = *this_gate;
  gate.Enter();
  const Tag tag = TagOf(pointer);
  if (tag.marker() != gate.key.get()) [[unlikely]] {
    return FreeSlow(pointer, tag, gate);
  }
  Bin& bin = *tag.pointer<Bin>();
  auto* block = static_cast<FreeBlock*>(pointer);
  block->next = bin.free;
  bin.free = block;
  if (bin.budget.SubtractAndIsNegative(1)) [[unlikely]] {
    gate.Leave();
    return SettleBin(bin);
  }
  gate.Leave();
}

// Those that return a block do all that exhaustion calls for, short of the handler, and return
// null on failure.

void* AllocateSlow(ArenaState& arena, size_t size) noexcept;
void* AllocateAligned(ArenaState& arena, size_t size, size_t alignment) noexcept;
// For a large block that keeps growing: leaves room after it, so that it seldom has to move.
void* AllocateWithRoom(ArenaState& arena, size_t size) noexcept;
// Leaves memory untouched if it comes fresh from the OS.
void* AllocateZeroed(ArenaState& arena, size_t size) noexcept;
// Up to kMaxDirectSize bytes of the runtime's own, 16-aligned, which do not count as in use.
void* AllocateRecord(ArenaState& arena, size_t size) noexcept;
Page* AllocateMemSpacePage(ArenaState& arena, size_t size, size_t alignment) noexcept;
void FreeMemSpacePage(Page& page) noexcept;

// `block` is not null. The result stays in its arena.
void* ReallocateBlock(void* block, size_t size) noexcept;

// 0 and null for memory that is not ours.
size_t BlockSize(const void* block) noexcept;
ArenaState* BlockOwner(const void* address) noexcept;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BLOCKS_H_
