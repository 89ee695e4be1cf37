// Changes which limits and subtree totals an arena counts in: Reparent and SetLimit.

#include <algorithm>

#include "runtime/memory/internal/arena/exhaustion.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/slots/accounting.h"

namespace coppice::internal {

namespace {

// All of these need a WorldLock.

size_t SubtreeHeld(ArenaState& top) {
  if (top.tracker == &top) return top.subtree_held.load(std::memory_order_relaxed);
  size_t held = 0;
  WalkTree(top, [&](const ArenaState& arena, size_t /*depth*/) {
    held += arena.held.load(std::memory_order_relaxed);
  });
  return held;
}

// Gives another tracker to `top`, and to the descendants that share its own.
void ReplaceTracker(ArenaState& top, ArenaState* tracker) {
  const ArenaState* old = top.tracker;
  if (old == tracker) return;
  WalkTree(top, [&](ArenaState& arena, size_t /*depth*/) {
    if (arena.tracker == old) arena.tracker = tracker;
  });
}

size_t ChainLength(const ArenaState* tracker) {
  size_t length = 0;
  for (; tracker != nullptr; tracker = NextTracker(*tracker)) ++length;
  return length;
}

const ArenaState* CommonTracker(const ArenaState* a, const ArenaState* b) {
  size_t a_length = ChainLength(a);
  size_t b_length = ChainLength(b);
  for (; a_length > b_length; --a_length) a = NextTracker(*a);
  for (; b_length > a_length; --b_length) b = NextTracker(*b);
  for (; a != b; b = NextTracker(*b)) a = NextTracker(*a);
  return a;
}

bool IsWithin(const ArenaState* arena, const ArenaState& top) {
  while (arena != nullptr && arena != &top) arena = arena->parent;
  return arena != nullptr;
}

bool Move(ArenaState& arena, ArenaState& parent) {
  ArenaState* from = arena.parent->tracker;
  ArenaState* to = parent.tracker;
  // The trackers above both places have the subtree counted already.
  const ArenaState* common = CommonTracker(from, to);
  const size_t held = from != to ? SubtreeHeld(arena) : 0;
  if (!ChargeTrackers(to, held, common)) return false;
  // An arena is always listed in its parent's shard of the slot that created it.
  Shard* shard = FindOrMakeShard(parent, slots[arena.home.slot]);
  RefundTrackers(shard != nullptr ? from : to, held, common);
  if (shard == nullptr) return false;
  RaiseTrackersPeaks(to);
  if (arena.tracker != &arena) ReplaceTracker(arena, to);
  arena.parent_shard->children.Remove(arena);
  shard->children.Push(arena);
  arena.parent_shard = shard;
  arena.parent = &parent;
  return true;
}

}  // namespace

bool ReparentArena(ArenaState& arena, ArenaState& named_parent) noexcept {
  ArenaState& parent = LiveHeirOf(named_parent);
  if (&arena == &root_arena) Misuse("the root, the process arena, cannot be reparented");
  if (&LiveHeirOf(arena) != &arena) Misuse("use of an arena that has been destroyed or merged");
  if (arena.life != Life::kAlive) Misuse("an arena that is ending cannot be reparented", &arena);
  bool beneath_itself = false;
  const ArenaState* moved = RetryWithRemedies([&]() -> ArenaState* {
    const WorldLock lock;
    beneath_itself = IsWithin(&parent, arena);
    return beneath_itself || arena.parent == &parent || Move(arena, parent) ? &arena : nullptr;
  });
  if (beneath_itself) Misuse("an arena cannot be moved beneath itself", &arena);
  if (moved != nullptr) ReportArenaMoved(arena);
  return moved != nullptr;
}

void SetArenaLimit(ArenaState& named, size_t limit) noexcept {
  InitializeProcess();
  ArenaState& arena = LiveHeirOf(named);
  const WorldLock lock;
  const bool tracks = limit != 0 || arena.track_subtree;
  if (tracks != (arena.tracker == &arena)) {
    const size_t held = tracks ? SubtreeHeld(arena) : 0;
    arena.subtree_held.store(held, std::memory_order_relaxed);
    const size_t own_peak = tracks ? arena.peak.load(std::memory_order_relaxed) : 0;
    arena.subtree_peak.store(std::max(held, own_peak), std::memory_order_relaxed);
    ReplaceTracker(arena, tracks ? &arena : NextTracker(arena));
  }
  arena.limit.set(limit);
}

}  // namespace coppice::internal
