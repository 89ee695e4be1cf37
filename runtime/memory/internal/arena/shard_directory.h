// Finding, making and measuring an arena's shards.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/arena/process.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/census.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

class SmallHeap;

// An arena's heir is the one that has its blocks now: itself, unless it has merged. Aborts if it
// notices that there is none.
inline ArenaState& LiveHeirOf(ArenaState& arena) {
  ArenaState* heir = &arena;
  while (heir->life == Life::kMerged) heir = heir->parent;
  if (heir->life != Life::kAlive && heir->life != Life::kEnding && heir->life != Life::kFinalized)
      [[unlikely]] {
    Misuse("use of an arena that has been destroyed or merged");
  }
  return *heir;
}

// Whether new blocks come from a CheckedHeap.
inline bool UsesCheckedHeap(const ArenaState& arena) {
  return arena.checks != CheckLevel::kNone || sanitizer::watching;
}

// The shards of such an arena have these bins, which send every allocation to the slow path.
extern std::array<Bin, kClassCount> empty_bins;
inline Bin* InitialBins(const ArenaState& arena) {
  return UsesCheckedHeap(arena) ? empty_bins.data() : nullptr;
}

// These need the slot's lock.

// Null if the slot has no shard in the arena.
Shard* FindShard(ArenaState& arena, SlotId slot);
void AddShard(ArenaState& arena, Shard& shard);
Shard* FindOrMakeShard(ArenaState& arena, ThreadSlot& slot);

// The calling thread's shard, made if need be. Null on failure.
inline Shard* MyShard(ArenaState& arena, ThreadSlot& slot) {
  Shard* shard = CachedShard(arena, this_slot);
  return shard != nullptr ? shard : FindOrMakeShard(arena, slot);
}

// With less room than this under a limit, a page for each size class would use it up.
inline bool HasRoomForClassPages(const ArenaState& arena) {
  return arena.tracker == nullptr || Headroom(arena) >= 1 * kMiB;
}
// Gives the calling thread's shard its bins if it has class pages or deserves them. Otherwise null.
SmallHeap* UseClassPagesIfBusy(Shard& shard);

void MeasureShard(Shard& shard, Usage& usage);
// Also needs MayTouchCaches.
void DescribeShard(Shard& shard, Census& census);

// Frees the lookup tables of an arena that is quiet.
void ReleaseShardTables(ArenaState& arena, ThreadSlot& slot);

// Takes the locks itself.
Usage MeasureArena(ArenaState& arena);

// Visits `top` and its descendants, parents first and each slot's children oldest first, with their
// depths below `top`. The caller holds a WorldLock, or the subtree is quiet.
void WalkTree(ArenaState& top, absl::FunctionRef<void(ArenaState&, size_t)> visit);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_
