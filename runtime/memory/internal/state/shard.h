// A shard is one thread's part of one arena.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SHARD_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SHARD_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

struct ArenaState;

// What a thread has ready in one size class: freed blocks, newest first, then fresh ones. Only
// that thread writes it, without a lock.
struct alignas(32) Bin {
  FreeBlock* free;
  Relaxed<char*> fresh;
  Relaxed<char*> fresh_end;
  // Allocation and Free each have their own counter, so that neither waits for the other's.
  Relaxed<uint32_t> taken;  // Blocks taken from `free` since the bin was last settled.
  Relaxed<int32_t> budget;  // Frees left until it is settled again.
};

// The stretch of a starter page that its thread is bumping through, without a lock.
struct Window {
  // Release, with acquire in whoever walks the page: the map is valid below the cursor.
  std::atomic<char*> cursor{nullptr};
  char* end = nullptr;
  uintptr_t map = 0;  // Plus a block's address / 16: where to record its size class.
  Relaxed<size_t> handed_out;
};

enum HeapKind : uint8_t {
  kSmallHeap,
  kLargeHeap,
  kExtentHeap,
  kHardenedHeap,
  kDebugHeap,
  kHeapKinds
};

// It belongs to a slot rather than a thread, so the next thread to take the slot inherits it.
// Apart from the first group, its members are guarded by that slot's lock.
struct Shard {
  // Read by the slot's thread without the lock, and written only by it while there is one.
  SlotId slot = 0;
  // Set without the lock, and read by a merge, which the program orders after it.
  Relaxed<bool> keep_address;
  bool is_stand_in = false;  // Merged away, but still named by starter pages; see `partner`.
  Bin* bins = nullptr;       // Null while the shard is young and allocates from `window`.
  Window window;
  Heap* checked_heap = nullptr;  // The checked heap that new blocks come from.

  ArenaState* arena = nullptr;
  // Release and acquire: a shard is complete before it joins its arena's list.
  std::atomic<Shard*> next{nullptr};
  List<ArenaState> children;  // Those that this slot created, newest first.

  // A merged shard with many starter pages lends its address to its heir, so that they need no new
  // label. The two point to each other, and name the same arena.
  Shard* partner = nullptr;
  Page* window_page = nullptr;
  List<Page> roomy_pages;  // Starter pages with holes worth a look.
  List<Page> full_pages;
  uint32_t starter_pages = 0;
  uint16_t starter_frees = 0;
  uint8_t starter_pages_taken = 0;  // Both counts stop where the shard is busy.
  bool has_heaps = false;
  size_t starter_held = 0;
  size_t starter_returned = 0;  // window.handed_out less this is in use.
  size_t hole_credit = 0;       // Free bytes inherited in merges, to use before growing.

  size_t freed = 0;  // Every byte ever freed, for the phase-wise report.
  std::array<Heap*, kHeapKinds> heaps{};
  size_t retired_heaps = 0;  // How many on the slot's retired list are this shard's.
};

// Finds a slot's shard. It is a cache: a slot that misses searches the arena's list and fills in
// its own entry, which no other slot reads.
struct ShardTable {
  size_t capacity;
  ShardTable* previous;  // Outgrown, but other threads may still be reading it.

  Shard** entries() { return reinterpret_cast<Shard**>(this + 1); }
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SHARD_H_
