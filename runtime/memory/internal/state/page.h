// The descriptor of a run of memory that serves blocks.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_PAGE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {

class Heap;
struct FreeLists;

// Names a ThreadSlot.
using SlotId = uint16_t;

// A block on a free list.
struct FreeBlock {
  FreeBlock* next;
};

enum class PageKind : uint8_t {
  kUnused,
  kDormant,   // A cached chunk that still has an empty arena set up in it.
  kMixed,     // Blocks of mixed sizes; the descriptor is at its start.
  kSmall,     // Blocks of one size class.
  kLarge,     // Blocks that split and coalesce.
  kExtent,    // One very large block.
  kMemSpace,  // One page of a MemSpace.
  kChecked,   // A CheckedPage.
};

// Everything but `remote` and `next_pending` is guarded by the lock of slot `slot`. A live block
// pins its page, so its holder may read `base`, `kind` and `size_class` without the lock.
struct alignas(kCacheLine) Page {
  Page* prev;
  Page* next;
  union {
    char* base;
    FreeLists* lists;  // For kMixed, which begins at its descriptor: its heap's lists, or null.
  };
  Heap* heap;

  // Blocks freed by other threads, and the link in the slot's queue; see remote_free.h.
  std::atomic<uint64_t> remote;
  Page* next_pending;

  uint32_t size;  // In units.
  Relaxed<SlotId> slot;
  PageKind kind;
  uint8_t size_class;

  // Each kind's own counters.
  uint16_t first_free;
  uint16_t used;
  uint16_t carved;
  bool full : 1;
  bool has_shard : 1;  // A mixed page with a shard's own records, which stays in that slot.

  // Belongs to the span pool, which reads it while the page is in use elsewhere.
  uint8_t pool_state;

  size_t bytes() const { return size_t{size} << kUnitShift; }
};
static_assert(sizeof(Page) == kCacheLine);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_PAGE_H_
