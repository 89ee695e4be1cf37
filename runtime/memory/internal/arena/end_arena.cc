// Ends arenas: destroy, reset and merge.

#include <algorithm>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/cleanups.h"
#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/arena/escape_watch.h"
#include "runtime/memory/internal/arena/first_page.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/mixed_heap.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

constinit std::atomic<EndHook> phase_hook{nullptr};
constinit std::atomic<EndHook> leak_hook{nullptr};

namespace {

ArenaState* AnyChild(ArenaState& arena) {
  const Shard* shard = &arena.home;
  while (shard->children.empty()) {
    shard = shard->next.load(std::memory_order_acquire);
    if (shard == nullptr) return nullptr;
  }
  return shard->children.first();
}

bool HasCleanups(const ArenaState& arena) {
  return arena.cleanups.load(std::memory_order_relaxed) != nullptr;
}

[[gnu::cold]] void CheckMayEnd(const ArenaState& arena) {
  if (arena.life == Life::kFinalized) {
    Misuse("a destructor or a callback ended an arena that is already ending", &arena);
  }
  if (arena.life != Life::kEnding) Misuse("an arena was destroyed or merged twice");
  // In the child of a fork, the work of a thread that is gone is taken up where it stopped.
  if (arena.ended_by < kMaxSlots && slots[arena.ended_by].lost) return;
  Misuse("a destructor, a callback or another thread ended an arena that is already ending",
         &arena);
}

void BeginEnding(ArenaState& arena) {
  if (arena.life != Life::kAlive) CheckMayEnd(arena);
  arena.ended_by = this_slot;
  arena.life = Life::kEnding;
}

void ClearHandle(ArenaState& arena) {
  if (arena.handle == nullptr) return;
  // After a fork it may have been on a vanished thread's stack, which a new thread has by now.
  if (*arena.handle == &arena) *arena.handle = nullptr;
  arena.handle = nullptr;
}

// Ends `top`'s descendants, children first, and brings `top` to the point where it has neither
// children nor, if `run_cleanups`, cleanups. A cleanup may add more of both, or end other arenas.
template <typename End>
void EndDescendants(ArenaState& top, bool run_cleanups, End end) {
  for (ArenaState* arena = &top;;) {
    if (ArenaState* child = AnyChild(*arena)) {
      BeginEnding(*child);
      ClearHandle(*child);
      if (arena->report_leaks.get()) child->report_leaks.set(true);
      arena = child;
    } else if (run_cleanups && HasCleanups(*arena)) {
      RunNewestCleanup(*arena);
    } else if (arena != &top) {
      end(*std::exchange(arena, arena->parent));
    } else {
      return;
    }
  }
}

// Tells all who keep a pointer to the arena's blocks that they are going, or where to.
void CallEndHooks(ArenaState& arena, ArenaState* heir) {
  if (heir == nullptr && arena.report_leaks.get()) [[unlikely]] {
    leak_hook.load(std::memory_order_relaxed)(arena, nullptr);
  }
  if (const EndHook hook = phase_hook.load(std::memory_order_relaxed)) [[unlikely]] {
    hook(arena, heir);
  }
  if (arena.has_samples.get()) [[unlikely]] {
    ReportSampledArenaEnds(arena, heir);
  }
}

void Disown(ArenaState& arena, ArenaState* heir) {
  CallEndHooks(arena, heir);
  if (!arena.mem_spaces.empty()) BumpSpace::Rehome(arena, heir);
  if (arena.current_on.load(std::memory_order_relaxed) != 0) ForgetCurrent(arena);
}

bool HasVisitors(const ArenaState& arena) {
  return arena.home.next.load(std::memory_order_relaxed) != nullptr;
}

// Takes each shard but the home off its arena's list, and calls `take` on it under its slot's lock.
// Each step leaves the arena whole, for a report or a fork.
template <typename Take>
void TakeVisitors(ArenaState& arena, Take take) {
  while (Shard* shard = arena.home.next.load(std::memory_order_acquire)) {
    ThreadSlot& slot = slots[shard->slot];
    std::lock_guard guard(slot.lock);
    ReleaseShardTables(arena, slot);
    arena.home.next.store(shard->next.load(std::memory_order_acquire), std::memory_order_relaxed);
    take(slot, *shard);
  }
}

// Destroying.

// The caller holds the slot's lock. The shard itself is gone afterwards.
void ReleaseShard(ThreadSlot& slot, Shard& shard) {
  Drain(slot);
  if (!shard.has_other_heaps) return MixedHeap::Of(shard).Dispose();
  ForEachHeap(shard, [](Heap& heap) { heap.Dispose(); });
}

void ReleaseVisitors(ArenaState& arena) {
  ForwardAdoptedPages(arena);
  TakeVisitors(arena, ReleaseShard);
}

// The caller holds the lock of the home's slot.
[[gnu::always_inline]] inline void UnlinkAndMarkDead(ArenaState& arena, ThreadSlot& slot) {
  slot.forecast.Destroyed(arena);
  arena.parent_shard->children.Remove(arena);
  arena.life = Life::kDead;
  // So that a later Allocate is likely to reach the check of `life`.
  arena.home.window.end = nullptr;
  arena.home.bins = nullptr;
  arena.home.lists = nullptr;
}

void DestroyLeaf(ArenaState& arena) {
  Disown(arena, nullptr);
  if (HasVisitors(arena)) ReleaseVisitors(arena);
  const std::string_view name = arena.name;
  {
    ThreadSlot& slot = slots[arena.home.slot];
    std::lock_guard guard(slot.lock);
    Drain(slot);
    UnlinkAndMarkDead(arena, slot);
    ReleaseShard(slot, arena.home);
  }
  ReleaseName(name);
}

// Sets aside an arena whose cleanups have run, with its memory intact.
void Finalize(ArenaState& arena) {
  std::lock_guard guard(slots[arena.home.slot].lock);
  arena.parent_shard->children.Remove(arena);
  arena.parent_shard->finalized_children.Push(arena);
  arena.life = Life::kFinalized;
}

// Puts finalized arenas back among their parents' children, and returns whether any arena of the
// subtree has a cleanup left to run.
bool RestoreAndFindCleanups(ArenaState& top) {
  bool found = false;
  WalkTree(top, [&](ArenaState& arena, size_t /*depth*/) {
    found = found || HasCleanups(arena);
    ForEachShard(arena, [](Shard& shard) {
      if (shard.finalized_children.empty()) return;
      std::lock_guard guard(slots[shard.slot].lock);
      while (ArenaState* child = shard.finalized_children.Pop()) {
        child->life = Life::kAlive;
        shard.children.Push(*child);
      }
    });
  });
  return found;
}

// Runs every cleanup of the subtree, and only then releases the descendants: a parent's destructor
// may use its children's blocks, and may even give them new cleanups.
void DestroyDependants(ArenaState& arena, const void* dying_handle) {
  const auto run_cleanups = [&] {
    while (RestoreAndFindCleanups(arena)) EndDescendants(arena, /*run_cleanups=*/true, Finalize);
  };
  if (watching_escapes) [[unlikely]] {
    RunCleanupsAndWarn(arena, dying_handle, run_cleanups);
  } else {
    run_cleanups();
  }
  EndDescendants(arena, /*run_cleanups=*/false, DestroyLeaf);
}

// Most short-lived arenas are bare: nothing depends on them, and nobody need hear of their end.
[[gnu::always_inline]] inline bool IsBare(const ArenaState& arena) {
  const auto any = [](auto... facts) { return (static_cast<uintptr_t>(facts) | ...) != 0; };
  return !any(Address(arena.home.children.first()), Address(arena.home.finalized_children.first()),
              Address(arena.home.next.load(std::memory_order_relaxed)),
              Address(arena.cleanups.load(std::memory_order_relaxed)),
              Address(arena.mem_spaces.first()), arena.report_leaks.get(), arena.has_samples.get(),
              phase_hook.load(std::memory_order_relaxed) != nullptr, watching_escapes);
}

// The caller holds the lock of the home's slot.
[[gnu::always_inline]] inline bool HasOnlyFirstPage(ArenaState& arena) {
  return !arena.home.has_other_heaps && MixedHeap::Of(arena.home).has_one_page() &&
         FirstPage(arena).remote.load(std::memory_order_relaxed) == 0;
}

[[gnu::noinline]] void DestroyInGeneral(ArenaState& arena, const void* dying_handle = nullptr) {
  if (!IsBare(arena)) DestroyDependants(arena, dying_handle);
  DestroyLeaf(arena);
  DoHousekeepingSometimes();
}

[[gnu::noinline]] void PrepareReset(ArenaState& arena) {
  BeginEnding(arena);
  DestroyDependants(arena, /*dying_handle=*/nullptr);
  CallEndHooks(arena, nullptr);
  if (!arena.mem_spaces.empty()) BumpSpace::Rehome(arena, &arena);
  if (HasVisitors(arena)) ReleaseVisitors(arena);
  arena.life = Life::kAlive;
}

// Leaves a home shard as new, in its first page. The caller holds its slot's lock.
[[gnu::noinline]] void RebuildHome(ArenaState& arena, ThreadSlot& slot) {
  Shard& home = arena.home;
  Drain(slot);
  if (home.has_other_heaps) {
    ForEachHeap(home, [](Heap& heap) {
      if (heap.kind() != kMixedHeap) heap.Dispose();
    });
    std::fill_n(home.heaps.begin(), kMixedHeap, nullptr);
    home.has_other_heaps = false;
    home.checked_heap = nullptr;
  }
  Page& page = FirstPage(arena);
  MixedHeap::Of(home).ReleaseAllBut(page);
  home.lists = nullptr;
  home.window.handed_out.set(0);
  home.freed = 0;
  home.bins = InitialBins(arena);
  MixedHeap::Plant(home, page, ChunkBytes(page), HomeRecordBytes(arena.name), page.size);
}

// Merging.

// Moves the heaps of `from` to `to`, in the same slot. Of two heaps of a kind, the larger keeps its
// pages and absorbs the other, so that blocks handed up a long chain do not cost anew at each step.
void AbsorbShard(Shard& from, Shard& to) {
  MixedHeap::Of(from).LeaveShard();
  ForEachHeap(from, [&](Heap& heap) {
    const HeapKind kind = heap.kind();
    Heap* kept = to.heaps[kind];
    if (kept != nullptr && kept->held() >= heap.held()) return kept->Absorb(heap);
    if (kept != nullptr && kind == kMixedHeap) MixedHeap::Of(to).LeaveShard();
    heap.Install(to, kind);
    if (kind == kMixedHeap) MixedHeap::Of(to).JoinShard();
    if (kind == kSmallHeap) to.bins = InitialBins(*to.arena);  // Its next slow path finds them.
    if (kind == kHardenedHeap) to.checked_heap = nullptr;
    if (kept == nullptr) return;
    kept->Install(from, kind);
    heap.Absorb(*kept);
  });
  to.freed += from.freed;
}

// Needs the slot's lock. Returns whether the shard's own record is no longer needed.
bool MergeShard(ThreadSlot& slot, Shard& shard, ArenaState& heir) {
  Shard* counterpart = FindShard(heir, shard.slot);
  Pause(slot);  // Its thread may be freeing into the shard, or doing anything in the counterpart.
  size_t held = 0;
  ForEachHeap(shard, [&](const Heap& heap) { held += heap.held(); });
  AddTo(shard.arena->held, 0 - held);
  AddHeld(heir, held);
  shard.arena = &heir;
  shard.bins = InitialBins(heir);
  shard.checked_heap = nullptr;
  if (!slot.owned.get()) orphan_epoch.fetch_add(1, std::memory_order_relaxed);
  if (counterpart == nullptr) {
    AddShard(heir, shard);
    return false;
  }
  AbsorbShard(shard, *counterpart);
  shard.lists = nullptr;
  shard.heaps = {};
  return !shard.keep_address.get();
}

// The caller holds the lock of the record's slot.
void FreeRecord(void* record) {
  Page& page = *PageOf(record);
  static_cast<MixedHeap*>(page.heap)->Free(page, record);
}

void MergeLeaf(ArenaState& arena, ArenaState& heir) {
  Disown(arena, &heir);
  if (arena.home.keep_address.get()) heir.home.keep_address.set(true);  // It forwards there.
  if (arena.has_adopted.get()) heir.has_adopted.set(true);
  TakeVisitors(arena, [&](ThreadSlot& slot, Shard& shard) {
    if (MergeShard(slot, shard, heir)) FreeRecord(&shard);
  });
  // The home goes last, since the arena's own record is in its pages.
  const std::string_view name = arena.name;
  {
    ThreadSlot& slot = slots[arena.home.slot];
    std::lock_guard guard(slot.lock);
    MoveCleanups(arena, heir);  // Under the lock, or the child of a fork might run them twice.
    arena.parent_shard->children.Remove(arena);
    const bool unused = MergeShard(slot, arena.home, heir);
    arena.name = {};
    arena.parent = &heir;
    arena.life = Life::kMerged;
    if (unused) FreeRecord(&arena);
  }
  ReleaseName(name);
}

[[gnu::always_inline]] inline void RefuseRoot(const ArenaState& arena) {
  if (&arena == &root_arena) [[unlikely]] {
    Misuse("the root, the process arena, cannot be destroyed, reset or merged");
  }
}

}  // namespace

void DestroyArena(ArenaState& arena, const void* dying_handle) noexcept {
  RefuseRoot(arena);
  BeginEnding(arena);
  ClearHandle(arena);
  if (!IsBare(arena) || arena.current_on.load(std::memory_order_relaxed) != 0 ||
      !HasInlineName(arena.name)) [[unlikely]] {
    return DestroyInGeneral(arena, dying_handle);
  }
  ThreadSlot& slot = slots[arena.home.slot];
  if (!slot.lock.try_lock()) [[unlikely]] {
    return DestroyInGeneral(arena);
  }
  if (!HasOnlyFirstPage(arena) || arena.tracker != nullptr) [[unlikely]] {
    slot.lock.unlock();
    return DestroyInGeneral(arena);
  }
  Page& page = FirstPage(arena);
  MixedHeap& heap = MixedHeap::Of(arena.home);
  heap.Deactivate();
  // A page that a limit once cut short would stay so.
  const bool reusable = heap.HasOnlyBumped(arena.home, page) && page.size == ChunkBytes(page);
  UnlinkAndMarkDead(arena, slot);
  CountGiven(slot, page.size);
  slot.chunks.Give(page, ChunkBytes(page), reusable ? PageKind::kDormant : PageKind::kUnused);
  slot.lock.unlock();
  DoHousekeepingSometimes();
}

void ResetArena(ArenaState& arena) noexcept {
  RefuseRoot(arena);
  if (arena.life != Life::kAlive || !IsBare(arena)) [[unlikely]] {
    PrepareReset(arena);
  }
  {
    ThreadSlot& slot = slots[arena.home.slot];
    std::lock_guard guard(slot.lock);
    arena.short_lived = MayGrowInLongSteps(arena);  // Its blocks are, at least.
    const Page& page = FirstPage(arena);
    if (HasOnlyFirstPage(arena) && MixedHeap::Of(arena.home).HasOnlyBumped(arena.home, page)) {
      MixedHeap::Rewind(arena.home, page, HomeRecordBytes(arena.name));
    } else {
      RebuildHome(arena, slot);
    }
  }
  DoHousekeepingSometimes();
}

void MergeArena(ArenaState& arena) noexcept {
  RefuseRoot(arena);
  BeginEnding(arena);
  ClearHandle(arena);
  ArenaState& heir = *arena.parent;
  EndDescendants(arena, /*run_cleanups=*/false, [&](ArenaState& leaf) { MergeLeaf(leaf, heir); });
  MergeLeaf(arena, heir);
}

}  // namespace coppice::internal
