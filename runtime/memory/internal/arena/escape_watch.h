// COPPICE_ESCAPES=1: Destroy and Reset warn of the pointers that they leave dangling.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPE_WATCH_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPE_WATCH_H_

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Written once, before the first arena is made.
extern bool watching_escapes;
void WatchEscapesIfAsked();

// Calls `run_cleanups`, and warns of the escapes into the subtree that were there before it and
// still are. `dying_handle` is the owning handle whose destructor ends the arena, or null. No lock
// may be held.
void RunCleanupsAndWarn(ArenaState& top, const void* dying_handle,
                        absl::FunctionRef<void()> run_cleanups);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPE_WATCH_H_
