#include "runtime/memory/internal/arena/shard_directory.h"

#include <algorithm>
#include <bit>
#include <mutex>
#include <new>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/starter_pages.h"
#include "runtime/memory/internal/pages/span_pool.h"
#include "runtime/memory/internal/slots/accounting.h"

namespace coppice::internal {
namespace {

constexpr size_t kTableOverhead = sizeof(Page) + sizeof(ShardTable);

size_t TableBytes(size_t capacity) {
  return std::bit_ceil(std::max(kTableOverhead + capacity * sizeof(void*), kMinChunk));
}

void ReleaseTable(ShardTable& table, ThreadSlot& slot) {
  const size_t bytes = TableBytes(table.capacity);
  Page* memory = reinterpret_cast<Page*>(&table) - 1;
  if (bytes <= kUnit) return slot.chunks.Give(*memory, bytes);
  GiveSpan(reinterpret_cast<char*>(memory), bytes);
}

// Failure only leaves the thread on the slow path.
void CacheShard(ArenaState& arena, ThreadSlot& slot, Shard& shard) {
  ShardTable* table = arena.table.load(std::memory_order_acquire);
  if (table == nullptr || slot.id >= table->capacity) {
    const size_t capacity = std::bit_ceil(std::max<size_t>(slot.id + 1, 32));
    const size_t bytes = TableBytes(capacity);
    Page* memory =
        bytes <= kUnit ? slot.chunks.Take(bytes) : reinterpret_cast<Page*>(TakeSpan(bytes).base);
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
  if (!Acquire(arena, kMinChunk, [&] { return (page = slot.chunks.Take(kMinChunk)) != nullptr; })) {
    return nullptr;
  }
  auto* shard = new (reinterpret_cast<char*>(page) + StarterDataOffset(kMinChunk)) Shard;
  shard->slot = slot.id;
  shard->bins = InitialBins(arena);
  OpenStarterPage(*shard, *page, kMinChunk, RoundUp(sizeof(Shard), kGranule), kMinChunk);
  AddShard(arena, *shard);
  return shard;
}

// The oldest child in `shard` or the shards after it.
ArenaState* FirstChildFrom(const Shard* shard) {
  for (; shard != nullptr; shard = shard->next.load(std::memory_order_acquire)) {
    ArenaState* child = shard->children.first();
    if (child == nullptr) continue;
    while (child->next != nullptr) child = child->next;
    return child;
  }
  return nullptr;
}

ArenaState* NextSibling(const ArenaState& arena) {
  if (arena.prev != nullptr) return arena.prev;
  return FirstChildFrom(arena.parent_shard->next.load(std::memory_order_acquire));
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
  shard.arena = LabelOf(shard).arena = &arena;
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

void MeasureShard(Shard& shard, Usage& usage) {
  usage.freed += shard.freed;
  MeasureStarterPages(shard, usage);
  ForEachHeap(shard, [&](const Heap& heap) { heap.Measure(usage); });
}

void DescribeShard(Shard& shard, Census& census) {
  DescribeStarterPages(shard, census);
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
