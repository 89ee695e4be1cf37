// Allocating, freeing and resizing blocks, past the fast path. No lock may be held.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BLOCKS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BLOCKS_H_

#include <cstddef>

#include "runtime/memory/internal/arena_state.h"
#include "runtime/memory/internal/page.h"

namespace coppice::internal {

// Those that return a block do all that exhaustion calls for, short of the handler, and return
// null on failure.

void* AllocateSlow(ArenaState& arena, size_t size) noexcept;
void* AllocateAligned(ArenaState& arena, size_t size, size_t alignment) noexcept;
// For a large block that keeps growing: leaves room after it, so that it seldom has to move.
void* AllocateWithRoom(ArenaState& arena, size_t size) noexcept;
// Leaves memory untouched if it comes fresh from the OS.
void* AllocateZeroed(ArenaState& arena, size_t size) noexcept;
// Up to kMaxRecord bytes of the runtime's own, 16-aligned, which do not count as in use.
void* AllocateRecord(ArenaState& arena, size_t size) noexcept;
Page* AllocateMemSpacePage(ArenaState& arena, size_t size, size_t alignment) noexcept;
void FreeMemSpacePage(Page& page) noexcept;

// `block` is not null. The result stays in its arena.
void* ReallocateBlock(void* block, size_t size) noexcept;

// 0 and null for memory that is not ours.
size_t BlockSize(const void* block) noexcept;
ArenaState* BlockOwner(const void* address) noexcept;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BLOCKS_H_
