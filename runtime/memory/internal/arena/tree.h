// Creating, moving and ending arenas. No lock may be held.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_TREE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_TREE_H_

#include <atomic>
#include <cstddef>
#include <string_view>

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Null on failure.
ArenaState* CreateArena(std::string_view name, ArenaState& parent,
                        const ArenaSettings& settings) noexcept;
// The same with the default settings, and quicker.
ArenaState* CreateArena(std::string_view name, ArenaState& parent) noexcept;
// `dying_handle` is the owning handle whose destructor calls, if one does.
void DestroyArena(ArenaState& arena, const void* dying_handle = nullptr) noexcept;
void ResetArena(ArenaState& arena) noexcept;
void MergeArena(ArenaState& arena) noexcept;
// False, with nothing changed, if a limit or the OS refuses.
bool ReparentArena(ArenaState& arena, ArenaState& parent) noexcept;
void SetArenaLimit(ArenaState& arena, size_t limit) noexcept;

// Has `*handle` cleared when the arena ends. Out of line, or GCC warns of a dangling pointer.
void SetHandle(ArenaState& arena, ArenaState** handle) noexcept;

// Called, with no lock held, just before an arena's blocks are released (`heir` is null) or merged.
// Relaxed: a hook finds its own data under its own lock.
using EndHook = void (*)(ArenaState& arena, ArenaState* heir);
extern std::atomic<EndHook> phase_hook;  // For every arena.
extern std::atomic<EndHook> leak_hook;   // For arenas with report_leaks, but not when they merge.

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_TREE_H_
