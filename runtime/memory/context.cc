#include "runtime/memory/context.h"

#include "runtime/memory/internal/arena/current_arena.h"

namespace coppice {

Arena* CurrentArena() noexcept { return internal::ArenaOf(&internal::CurrentArenaState()); }

Arena* SwapCurrentArena(Arena* arena) noexcept {
  return internal::ArenaOf(&internal::SwapCurrent(internal::StateOrRoot(arena)));
}

ArenaScope::ArenaScope(Arena* arena) noexcept {
  internal::EnterScope(internal::StateOrRoot(arena), saved_);
}

ArenaScope::~ArenaScope() { internal::LeaveScope(saved_); }

bool HasFailed() noexcept { return internal::this_thread.failed; }
void SetFailed(bool failed) noexcept { internal::this_thread.failed = failed; }

}  // namespace coppice
