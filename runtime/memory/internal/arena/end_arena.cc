// Ends arenas: destroy, reset and merge.

#include <mutex>
#include <new>
#include <utility>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/cleanups.h"
#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/arena/first_page.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/starter_pages.h"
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
  if (arena.handle != nullptr) *std::exchange(arena.handle, nullptr) = nullptr;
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
}

void Disown(ArenaState& arena, ArenaState* heir) {
  CallEndHooks(arena, heir);
  if (!arena.mem_spaces.empty()) BumpSpace::Rehome(arena, heir);
  if (arena.current_on.load(std::memory_order_relaxed) != 0) ForgetCurrent(arena);
}

// The caller holds the slot's lock, and has drained it. `keep` is a starter page to leave alone.
void ReleaseShard(ThreadSlot& slot, Shard& shard, const Page* keep) {
  if (shard.has_heaps) ForEachHeap(shard, [](Heap& heap) { heap.Dispose(); });
  if (ArenaState* limiter = shard.arena->limiter) RefundLimits(limiter, shard.starter_held);
  ReleaseStarterPages(shard, slot.chunks, keep);
}

// Releases the shards other than the home. Each step leaves the arena whole, for a report or a
// fork.
void ReleaseVisitors(ArenaState& arena) {
  ForwardAdoptedPages(arena);
  while (Shard* shard = arena.home.next.load(std::memory_order_acquire)) {
    ThreadSlot& slot = slots[shard->slot];
    std::lock_guard guard(slot.lock);
    Drain(slot);
    ReleaseShardTables(arena, slot);
    arena.home.next.store(shard->next.load(std::memory_order_acquire), std::memory_order_relaxed);
    ReleaseShard(slot, *shard, nullptr);
  }
}

bool HasVisitors(const ArenaState& arena) {
  return arena.home.next.load(std::memory_order_relaxed) != nullptr;
}

// The caller holds the lock of the home's slot.
[[gnu::always_inline]] inline void UnlinkAndMarkDead(ArenaState& arena, ThreadSlot& slot) {
  slot.forecast.Destroyed(arena.home.window.handed_out.get());
  arena.parent_shard->children.Remove(arena);
  arena.life = Life::kDead;
  arena.home.window.end = nullptr;  // A later Allocate is likely to reach the check of `life`.
  arena.home.bins = nullptr;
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
    ReleaseShard(slot, arena.home, nullptr);
  }
  ReleaseName(name);
}

void DestroyDependants(ArenaState& arena) {
  EndDescendants(arena, /*run_cleanups=*/true, DestroyLeaf);
}

[[gnu::noinline]] void DestroyInGeneral(ArenaState& arena) {
  DestroyDependants(arena);
  DestroyLeaf(arena);
  DoHousekeepingSometimes();
}

// Most short-lived arenas meet both of these, and end by giving back one page.
bool IsBare(const ArenaState& arena) {
  return arena.home.children.empty() && !HasVisitors(arena) && !HasCleanups(arena) &&
         arena.limiter == nullptr && arena.mem_spaces.empty() && !arena.report_leaks.get() &&
         arena.current_on.load(std::memory_order_relaxed) == 0 && HasInlineName(arena.name) &&
         phase_hook.load(std::memory_order_relaxed) == nullptr;
}
// The caller holds the lock of the home's slot.
bool HasOnlyFirstPage(ArenaState& arena) {
  return !arena.home.has_heaps && arena.home.starter_pages == 1 &&
         FirstPage(arena).remote.load(std::memory_order_relaxed) == 0;
}

// Lets the larger of two heaps keep its pages. The heir's thread finds it on its next slow path.
void GiveHeirTheLargerHeap(Shard& from, Shard& to, HeapKind kind) {
  Heap*& merged = from.heaps[kind];
  Heap*& kept = to.heaps[kind];
  if (merged == nullptr || kept == nullptr || merged->held() <= kept->held()) return;
  std::swap(merged, kept);
  merged->MoveTo(from);
  kept->MoveTo(to);
  if (kind == kSmallHeap) to.bins = InitialBins(*to.arena);
  if (to.checked_heap == merged) to.checked_heap = nullptr;
}

// Moves everything in `from` to `to`, in the same slot, whose thread may be freeing meanwhile.
void AbsorbShard(Shard& from, Shard& to) {
  MoveStarterPages(from, to);
  to.has_heaps |= from.has_heaps;
  if (from.has_heaps && MayTouchCaches(slots[to.slot])) {
    for (uint8_t kind = 0; kind < kHeapKinds; ++kind) {
      GiveHeirTheLargerHeap(from, to, static_cast<HeapKind>(kind));
    }
  }
  ForEachHeap(from, [&](Heap& heap) {
    Heap*& counterpart = to.heaps[heap.kind()];
    if (&heap == from.heaps[heap.kind()] && counterpart == nullptr) {
      counterpart = &heap;
      return heap.MoveTo(to);
    }
    if (&heap == from.heaps[heap.kind()]) counterpart->Absorb(heap);
    heap.RetireTo(to);
  });
  to.freed += from.freed;
}

// Needs the slot's lock. Returns whether the caller is to free the shard's own memory. Otherwise
// that is now the heir's, and another merge may free it as soon as the lock is released.
bool MergeShard(Shard& shard, ArenaState& heir) {
  ThreadSlot& slot = slots[shard.slot];
  CloseWindow(shard);
  size_t held = shard.starter_held;
  ForEachHeap(shard, [&](const Heap& heap) { held += heap.held(); });
  AddHeld(heir, held);
  // The thread's own pointers: it allocates here next only after the merge.
  shard.bins = InitialBins(heir);
  shard.checked_heap = nullptr;
  Shard* counterpart = FindShard(heir, shard.slot);
  CreditHoles(counterpart != nullptr ? *counterpart : shard, shard);
  if (!slot.owned.get()) orphan_epoch.fetch_add(1, std::memory_order_relaxed);
  if (counterpart == nullptr) {
    AddShard(heir, shard);
    return false;
  }
  AbsorbShard(shard, *counterpart);
  if (MayTouchCaches(slot)) DisposeOfRetired(slot);
  return !shard.keep_address.get() && !shard.is_stand_in;
}

void MergeLeaf(ArenaState& arena, ArenaState& heir) {
  Disown(arena, &heir);
  if (arena.home.keep_address.get()) heir.home.keep_address.set(true);  // It forwards there.
  if (arena.has_adopted.get()) heir.has_adopted.set(true);
  {
    ThreadSlot& slot = slots[arena.home.slot];
    std::lock_guard guard(slot.lock);
    MoveCleanups(arena, heir);  // Under the lock, or the child of a fork might run them twice.
    arena.parent_shard->children.Remove(arena);
    ReleaseShardTables(arena, slot);
  }
  // The home goes last: the other shards refer to the arena until they have moved.
  for (Shard* next = arena.home.next.load(std::memory_order_acquire); next != nullptr;) {
    Shard& shard = *std::exchange(next, next->next.load(std::memory_order_acquire));
    std::unique_lock lock(slots[shard.slot].lock);
    const bool unused = MergeShard(shard, heir);
    lock.unlock();
    if (unused) FreeFast(&shard);
  }
  const std::string_view name = arena.name;
  std::unique_lock lock(slots[arena.home.slot].lock);
  const bool unused = MergeShard(arena.home, heir);
  arena.name = {};
  arena.parent = &heir;
  arena.life = Life::kMerged;
  lock.unlock();
  if (unused) FreeFast(&arena);
  ReleaseName(name);
}

[[gnu::always_inline]] inline void BeginEndingTop(ArenaState& arena) {
  if (&arena == &root_arena) [[unlikely]] {
    Misuse("the root, the process arena, cannot be destroyed, reset or merged");
  }
  BeginEnding(arena);
}

}  // namespace

void DestroyArena(ArenaState& arena) noexcept {
  BeginEndingTop(arena);
  ClearHandle(arena);
  if (!IsBare(arena)) [[unlikely]] {
    return DestroyInGeneral(arena);
  }
  ThreadSlot& slot = slots[arena.home.slot];
  if (!slot.lock.try_lock()) [[unlikely]] {
    return DestroyInGeneral(arena);
  }
  if (!HasOnlyFirstPage(arena)) [[unlikely]] {
    slot.lock.unlock();
    return DestroyInGeneral(arena);
  }
  UnlinkAndMarkDead(arena, slot);
  slot.chunks.Give(FirstPage(arena), arena.home.starter_held);
  slot.lock.unlock();
  DoHousekeepingSometimes();
}

void ResetArena(ArenaState& arena) noexcept {
  BeginEndingTop(arena);
  DestroyDependants(arena);
  CallEndHooks(arena, nullptr);
  if (!arena.mem_spaces.empty()) BumpSpace::Rehome(arena, &arena);
  if (HasVisitors(arena)) ReleaseVisitors(arena);
  {
    const SlotId slot = arena.home.slot;
    const bool keep_address = arena.home.keep_address.get();
    const size_t page_bytes = ChunkBytes(FirstPage(arena));
    const size_t charge = FirstPageCharge(page_bytes, arena.limit);
    std::lock_guard guard(slots[slot].lock);
    Drain(slots[slot]);
    arena.home.starter_held -= charge;
    ReleaseShard(slots[slot], arena.home, &FirstPage(arena));
    new (&arena.home) Shard;
    arena.home.keep_address.set(keep_address);
    arena.home.slot = slot;
    arena.home.arena = &arena;
    OpenHome(arena, FirstPage(arena), page_bytes);
    arena.life = Life::kAlive;
  }
  DoHousekeepingSometimes();
}

void MergeArena(ArenaState& arena) noexcept {
  BeginEndingTop(arena);
  ClearHandle(arena);
  ArenaState& heir = *arena.parent;
  EndDescendants(arena, /*run_cleanups=*/false, [&](ArenaState& leaf) { MergeLeaf(leaf, heir); });
  MergeLeaf(arena, heir);
}

}  // namespace coppice::internal
