// Each thread's current arena. It is kept in the thread's slot, where whoever ends an arena can
// put the root in its place.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CURRENT_ARENA_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CURRENT_ARENA_H_

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/saved_arena.h"

namespace coppice::internal {

inline ArenaState& CurrentArenaState() {
  const SlotId slot = this_slot;
  if (slot == kNoSlot) return this_thread.current ? *this_thread.current->arena : root_arena;
  ArenaState* arena = slots[slot].current.get();
  return arena != nullptr ? *arena : root_arena;
}

// Returns the previous one.
ArenaState& SwapCurrent(ArenaState& arena);

void EnterScope(ArenaState& arena, SavedArena& saved);
void LeaveScope(SavedArena& saved);

// Makes sure that no thread has, or will restore, an arena that is ending. No lock may be held.
void ForgetCurrent(ArenaState& arena);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CURRENT_ARENA_H_
