// A heap is one way of serving blocks, within one shard. This is what the tree, the housekeeping
// and the reports need of each. Every call is made under the lock of the shard's slot.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "runtime/memory/internal/heaps/remote_free.h"
#include "runtime/memory/internal/pages/chunk_pool.h"
#include "runtime/memory/internal/pages/span_pool.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/census.h"
#include "runtime/memory/internal/state/shard.h"

namespace coppice::internal {

// How much to give back.
enum class Effort {
  kCaches,      // Spare pages.
  kPages,       // All that counts against a limit.
  kIdle,        // Also what has lain unused since the previous round.
  kEverything,  // All that can be.
};

class Heap {
 public:
  // The shard's heap of type T, made if need be. Null if the OS has no memory for it.
  template <typename T>
  static T* In(Shard& shard, HeapKind kind) {
    if (shard.heaps[kind] == nullptr) [[unlikely]] {
      constexpr size_t kBytes = std::bit_ceil(std::max(sizeof(Page) + sizeof(T), kMinChunk));
      static_assert(kBytes <= kUnit / 2);
      Page* chunk = slots[shard.slot].chunks.Take(kBytes);
      if (chunk == nullptr) return nullptr;
      Heap* heap = new (chunk + 1) T;
      heap->shard_ = &shard;
      heap->chunk_bytes_ = kBytes;
      heap->kind_ = kind;
      shard.heaps[kind] = heap;
      shard.has_heaps = true;
    }
    return static_cast<T*>(shard.heaps[kind]);
  }

  // Takes back blocks that other threads have freed.
  virtual void Collect(Page& page, RemoteFrees frees) = 0;
  // Returns the thread's cached blocks to their pages. Needs MayTouchCaches.
  virtual void FlushCaches() {}
  // Gives memory back. Returns whether a later round may find more.
  virtual bool Tidy(Effort effort) = 0;
  virtual void Measure(Usage& usage) const = 0;
  virtual void Describe(Census& census) = 0;

  // Takes all the pages of another heap of the same kind, which keeps only its caches.
  void Absorb(Heap& other);
  // Hands the heap as it is to another shard of the same slot.
  void MoveTo(Shard& shard) {
    shard_ = &shard;
    orphan_epoch_ = 0;
  }
  // Releases every page, live blocks and all, and then the heap itself.
  void Dispose();

  // Puts the heap on its slot's list of those to tidy.
  void Activate() {
    if (list_ == nullptr) JoinList(&slot().active);
  }
  void Deactivate() { JoinList(nullptr); }
  // Leaves an absorbed heap, as part of `shard`, for its thread to dispose of.
  void RetireTo(Shard& shard);

  Shard& shard() const { return *shard_; }
  ArenaState& arena() const { return *shard_->arena; }
  ThreadSlot& slot() const { return slots[shard_->slot]; }
  HeapKind kind() const { return kind_; }
  size_t held() const { return held_; }

  Heap* prev = nullptr;
  Heap* next = nullptr;

 protected:
  Heap() = default;
  ~Heap() = default;

  virtual void TakePagesOf(Heap& other) = 0;
  // Need not call Shrink: Dispose settles the account.
  virtual void ReleasePages() = 0;

  // Takes `bytes` more for the arena through `take`, which returns whether it could.
  template <typename Take>
  bool Grow(size_t bytes, Take take) {
    if (!Acquire(arena(), bytes, take)) return false;
    held_ += bytes;
    this_thread.grown += bytes;
    return true;
  }
  void Shrink(size_t bytes) {
    held_ -= bytes;
    Relinquish(arena(), bytes);
  }

  // The arena's page_size in whole units.
  size_t GrowthStep() const { return RoundUp(std::min(arena().page_size, kSegment), kUnit); }

  void Claim(Page& page) {
    page.heap = this;
    page.slot.set(shard_->slot);
  }
  Page& SetUpPage(Page& page, Span span, PageKind kind) {
    page.base = span.base;
    page.size = static_cast<uint32_t>(span.bytes >> kUnitShift);
    page.kind = kind;
    page.remote.store(0, std::memory_order_relaxed);  // A fork may have cut a remote free short.
    Claim(page);
    return page;
  }

  // Absorbs this arena's heap of the same kind from a thread that has exited, if there is one.
  bool AdoptOrphan();

 private:
  friend struct DebuggerLayout;

  void JoinList(List<Heap>* list);

  Shard* shard_ = nullptr;
  List<Heap>* list_ = nullptr;
  size_t held_ = 0;
  uint32_t orphan_epoch_ = 0;  // When it last found no orphan.
  uint16_t chunk_bytes_ = 0;
  HeapKind kind_ = kSmallHeap;
};

// Holds the lock of the slot that owns a page, although an adoption may be changing which.
class PageLock {
 public:
  explicit PageLock(const Page& page);
  PageLock(const PageLock&) = delete;
  PageLock& operator=(const PageLock&) = delete;
  ~PageLock() { slot_->lock.unlock(); }

 private:
  ThreadSlot* slot_;
};

// Needs MayTouchCaches.
void DisposeOfRetired(ThreadSlot& slot);

// Visits a shard's heaps, retired ones too. `visit` may move or dispose of them.
template <typename Visit>
void ForEachHeap(Shard& shard, Visit visit) {
  size_t retired = shard.retired_heaps;
  for (Heap* heap = retired != 0 ? slots[shard.slot].retired.first() : nullptr; retired != 0;) {
    Heap& candidate = *std::exchange(heap, heap->next);
    if (&candidate.shard() != &shard) continue;
    --retired;
    visit(candidate);
  }
  for (Heap* heap : shard.heaps) {
    if (heap != nullptr) visit(*heap);
  }
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_
