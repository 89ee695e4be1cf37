// The arena that an ArenaScope will restore. It is listed in its thread's slot, so that ending the
// arena can redirect it.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SAVED_ARENA_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SAVED_ARENA_H_

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

struct SavedArena {
  SavedArena* prev;
  SavedArena* next;
  ArenaState* arena;
  SlotId slot;  // 0 if it is not listed: the root never ends.
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SAVED_ARENA_H_
