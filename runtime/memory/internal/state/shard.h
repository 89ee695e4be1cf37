// A shard is one thread's part of one arena.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SHARD_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_SHARD_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

struct ArenaState;

// What a thread has ready in one size class: freed blocks, newest first, then fresh ones.
struct alignas(32) Bin {
  FreeBlock* free;
  Relaxed<char*> fresh;
  Relaxed<char*> fresh_end;
  // Allocation and Free each have their own counter, so that neither waits for the other's.
  Relaxed<uint32_t> taken;  // Blocks taken from `free` since the bin was last settled.
  Relaxed<int32_t> budget;  // Frees left until it is settled again.
};

// The stretch of a mixed page that its thread is bumping through.
struct Window {
  char* cursor = nullptr;
  char* end = nullptr;
  uintptr_t map = 0;  // Plus a block's address / 16: where to record its size class.
  // The bytes of every block that has come from the window or from the FreeLists.
  Relaxed<size_t> handed_out;
};

// The blocks of mixed pages that their own thread has freed, by size class.
struct FreeLists {
  Relaxed<int32_t> budget;  // Bytes left to free until the lists are settled.
  int32_t granted;          // The budget that they were last given.
  size_t handed_out_then;   // Window::handed_out at that time.
  std::array<FreeBlock*, kClassCount> heads;
};

enum HeapKind : uint8_t {
  kSmallHeap,
  kLargeHeap,
  kExtentHeap,
  kHardenedHeap,
  kDebugHeap,
  kMixedHeap,  // Last, since the shard itself lives in one of its pages.
  kHeapKinds
};

// It belongs to a slot rather than a thread, so the next thread to take the slot inherits it.
struct Shard {
  SlotId slot = 0;
  // An allocator holds the arena's address, which must outlast a merge. Any thread may set it.
  Relaxed<bool> keep_address;
  bool has_other_heaps = false;  // Than the mixed one.

  // The thread's caches, which it uses inside its gate; see gate.h.
  Bin* bins = nullptr;         // Null until the shard is busy enough for size-class pages.
  FreeLists* lists = nullptr;  // Null until it has freed blocks of mixed pages.
  Window window;
  Heap* checked_heap = nullptr;  // The hardened heap that new blocks come from.
  std::array<Heap*, kHeapKinds> heaps{};

  // The rest is guarded by the slot's lock.
  ArenaState* arena = nullptr;
  // Release and acquire: a shard is complete before it joins its arena's list.
  std::atomic<Shard*> next{nullptr};
  List<ArenaState> children;  // Those that this slot created, newest first.
  // Children whose destructors have run, and whose memory waits for those of the rest of a subtree.
  List<ArenaState> finalized_children;
  size_t freed = 0;  // Every byte ever freed, for the phase-wise report.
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
