// The destructors and callbacks that run when an arena ends.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CLEANUPS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CLEANUPS_H_

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Any thread may call. `cleanup` lives in the arena, and has its `run`.
void AddCleanup(ArenaState& arena, Cleanup& cleanup) noexcept;

// Runs the newest cleanup of a quiet arena, which has one.
void RunNewestCleanup(ArenaState& arena);

// `from` is quiet.
void MoveCleanups(ArenaState& from, ArenaState& to);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CLEANUPS_H_
