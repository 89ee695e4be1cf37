// Finding, making and measuring an arena's shards.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/arena/process.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/census.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

// The arena that has an arena's blocks now. Aborts if it notices that there is none.
inline ArenaState& LiveHeirOf(ArenaState& arena) {
  ArenaState* heir = &arena;
  while (heir->life == Life::kMerged) heir = heir->parent;
  if (heir->life != Life::kAlive && heir->life != Life::kEnding) [[unlikely]] {
    Misuse("use of an arena that has been destroyed or merged");
  }
  return *heir;
}

// Whether new blocks come from a CheckedHeap.
inline bool UsesCheckedHeap(const ArenaState& arena) {
  return arena.checks != CheckLevel::kNone || sanitizer::watching;
}

// A guarded shard has these bins, which send every allocation to the slow path.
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
  Shard* shard = CachedShard(arena);
  return shard != nullptr ? shard : FindOrMakeShard(arena, slot);
}

void MeasureShard(Shard& shard, Usage& usage);
void DescribeShard(Shard& shard, Census& census);

// Frees the lookup tables of an arena that is quiet.
void ReleaseShardTables(ArenaState& arena, ThreadSlot& slot);

// Takes the locks itself.
Usage MeasureArena(ArenaState& arena);

// Visits `top` and its descendants, parents first and each slot's children oldest first, with their
// depths below `top`. The caller holds a WorldLock.
void WalkTree(ArenaState& top, absl::FunctionRef<void(ArenaState&, size_t)> visit);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SHARD_DIRECTORY_H_
