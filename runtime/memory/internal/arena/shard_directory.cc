#include "runtime/memory/internal/arena/shard_directory.h"

#include <algorithm>
#include <bit>
#include <mutex>
#include <new>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/mixed_heap.h"
#include "runtime/memory/internal/heaps/small_heap.h"
#include "runtime/memory/internal/slots/accounting.h"

namespace coppice::internal {
namespace {

constexpr size_t kTableOverhead = sizeof(Page) + sizeof(ShardTable);

size_t TableBytes(size_t capacity) {
  return std::bit_ceil(std::max(kTableOverhead + capacity * sizeof(void*), kMinChunk));
}

void ReleaseTable(ShardTable& table, ThreadSlot& slot) {
  slot.chunks.Give(*(reinterpret_cast<Page*>(&table) - 1), TableBytes(table.capacity));
}

// Failure only leaves the thread on the slow path.
void CacheShard(ArenaState& arena, ThreadSlot& slot, Shard& shard) {
  ShardTable* table = arena.table.load(std::memory_order_acquire);
  if (table == nullptr || slot.id >= table->capacity) {
    const size_t capacity = std::bit_ceil(std::max<size_t>(slot.id + 1, 32));
    const size_t bytes = TableBytes(capacity);
    Page* memory = slot.chunks.Take(bytes);
    if (memory == nullptr) return;
    auto* larger = new (memory + 1) ShardTable{capacity, table};
    std::fill_n(larger->entries(), capacity, nullptr);
    tsan::Release(&arena.table);
    if (!arena.table.compare_exchange_strong(table, larger, std::memory_order_acq_rel)) {
      return ReleaseTable(*larger, slot);
    }
    table = larger;
  }
  table->entries()[slot.id] = &shard;
}

Shard* MakeShard(ArenaState& arena, ThreadSlot& slot) {
  Page* page = nullptr;
  if (!Acquire(arena, slot, kMinChunk,
               [&] { return (page = slot.chunks.Take(kMinChunk)) != nullptr; })) {
    return nullptr;
  }
  auto* shard = new (MixedHeap::ShardPlace(*page, kMinChunk)) Shard;
  shard->slot = slot.id;
  shard->bins = InitialBins(arena);
  MixedHeap::Plant(*shard, *page, kMinChunk, sizeof(Shard), kMinChunk);
  AddShard(arena, *shard);
  return shard;
}

ArenaState* Oldest(const List<ArenaState>& arenas) {
  ArenaState* arena = arenas.first();
  while (arena != nullptr && arena->next != nullptr) arena = arena->next;
  return arena;
}

// The first child in `shard` or the shards after it. Each shard's finalized children come last.
ArenaState* FirstChildFrom(const Shard* shard) {
  for (; shard != nullptr; shard = shard->next.load(std::memory_order_acquire)) {
    if (!shard->children.empty()) return Oldest(shard->children);
    if (!shard->finalized_children.empty()) return Oldest(shard->finalized_children);
  }
  return nullptr;
}

ArenaState* NextSibling(const ArenaState& arena) {
  if (arena.prev != nullptr) return arena.prev;
  const Shard& shard = *arena.parent_shard;
  if (shard.children.first() == &arena && !shard.finalized_children.empty()) {
    return Oldest(shard.finalized_children);
  }
  return FirstChildFrom(shard.next.load(std::memory_order_acquire));
}

}  // namespace

constinit std::array<Bin, kClassCount> empty_bins{};

Shard* FindShard(ArenaState& arena, SlotId slot) {
  Shard* shard = &arena.home;
  while (shard != nullptr && shard->slot != slot) {
    shard = shard->next.load(std::memory_order_acquire);
  }
  return shard;
}

void AddShard(ArenaState& arena, Shard& shard) {
  shard.arena = &arena;
  Shard* first = arena.home.next.load(std::memory_order_relaxed);
  do {
    shard.next.store(first, std::memory_order_relaxed);
  } while (!arena.home.next.compare_exchange_weak(first, &shard, std::memory_order_release,
                                                  std::memory_order_relaxed));
}

Shard* FindOrMakeShard(ArenaState& arena, ThreadSlot& slot) {
  Shard* shard = FindShard(arena, slot.id);
  if (shard == nullptr) shard = MakeShard(arena, slot);
  if (shard != nullptr && slot.id == this_slot) CacheShard(arena, slot, *shard);
  return shard;
}

void ReleaseShardTables(ArenaState& arena, ThreadSlot& slot) {
  ShardTable* table = arena.table.load(std::memory_order_acquire);
  arena.table.store(nullptr, std::memory_order_relaxed);
  while (table != nullptr) ReleaseTable(*std::exchange(table, table->previous), slot);
}

SmallHeap* UseClassPagesIfBusy(Shard& shard) {
  if (shard.heaps[kSmallHeap] == nullptr &&
      !(MixedHeap::Of(shard).IsBusy() && HasRoomForClassPages(*shard.arena))) {
    return nullptr;
  }
  auto* heap = Heap::In<SmallHeap>(shard, kSmallHeap);
  if (heap != nullptr) shard.bins = heap->bins();
  return heap;
}

void MeasureShard(Shard& shard, Usage& usage) {
  usage.freed += shard.freed;
  ForEachHeap(shard, [&](const Heap& heap) { heap.Measure(usage); });
}

void DescribeShard(Shard& shard, Census& census) {
  ForEachHeap(shard, [&](Heap& heap) { heap.Describe(census); });
}

Usage MeasureArena(ArenaState& arena) {
  InitializeProcess();
  ForwardAdoptedPages(arena);
  Usage usage;
  ForEachShard(arena, [&](Shard& shard) {
    ThreadSlot& slot = slots[shard.slot];
    std::lock_guard guard(slot.lock);
    Drain(slot);
    MeasureShard(shard, usage);
  });
  return usage;
}

void WalkTree(ArenaState& top, absl::FunctionRef<void(ArenaState&, size_t)> visit) {
  size_t depth = 0;
  for (ArenaState* arena = &top;;) {
    visit(*arena, depth);
    ArenaState* next = FirstChildFrom(&arena->home);
    for (++depth; next == nullptr; --depth) {
      if (arena == &top) return;
      next = NextSibling(*arena);
      arena = arena->parent;
    }
    arena = next;
  }
}

}  // namespace coppice::internal
