// A heap is one way of serving blocks, within one shard. This is what the tree, the housekeeping
// and the reports need of each. Every call is made under the lock of the shard's slot.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "absl/functional/function_ref.h"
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

// The stack is where the block was allocated, or null.
using BlockVisitor = absl::FunctionRef<void(const char* block, size_t size, const Stack* stack)>;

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
      heap->chunk_bytes_ = kBytes;
      heap->Install(shard, kind);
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
  // Needs MayTouchCaches. A freed block counts as live until it is collected or flushed.
  virtual void ForEachLiveBlock(Page& page, BlockVisitor visit) const = 0;

  // Takes all the pages of another heap of the same kind, and disposes of it. Needs MayTouchCaches
  // for both.
  void Absorb(Heap& other);
  // Makes the heap, as it is, a shard's heap of its kind. A former shard was of the same slot.
  void Install(Shard& shard, HeapKind kind) {
    shard_ = &shard;
    kind_ = kind;
    orphan_epoch_ = 0;
    shard.heaps[kind] = this;
    if (kind != kMixedHeap) shard.has_other_heaps = true;
  }
  // Releases every page, live blocks and all, and then the heap itself.
  void Dispose();

  // Puts the heap on its slot's list of those to tidy.
  void Activate() {
    if (!std::exchange(active_, true)) slot().active.Push(*this);
  }
  void Deactivate() {
    if (std::exchange(active_, false)) slot().active.Remove(*this);
  }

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
  // Need not call Shrink: Dispose has settled the account.
  virtual void ReleasePages() = 0;

  // Takes `bytes` more for the arena through `take`, which returns whether it could.
  template <typename Take>
  bool Grow(size_t bytes, Take take) {
    if (!Acquire(arena(), slot(), bytes, take)) return false;
    held_ += bytes;
    this_thread.grown += bytes;
    return true;
  }
  void Shrink(size_t bytes) {
    held_ -= bytes;
    Relinquish(arena(), slot(), bytes);
  }
  // For bytes that the arena is charged for in another way.
  void set_held(size_t bytes) { held_ = bytes; }
  // Whether the heap itself is a record in a mixed page, rather than in a chunk of its own.
  bool is_record() const { return chunk_bytes_ == 0; }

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

  // An orphan is this arena's heap of the same kind in a slot whose thread has exited. Takes over
  // one, and returns whether that brought anything.
  bool AdoptOrphan();
  virtual bool Adopt(Heap& orphan);

 private:
  friend struct DebuggerLayout;

  Shard* shard_ = nullptr;
  size_t held_ = 0;
  uint32_t orphan_epoch_ = 0;  // When it last found no orphan.
  uint16_t chunk_bytes_ = 0;
  HeapKind kind_ = kSmallHeap;
  bool active_ = false;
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

// `visit` may move or dispose of the heap that it is given.
template <typename Visit>
void ForEachHeap(Shard& shard, Visit visit) {
  for (Heap* heap : std::array(shard.heaps)) {
    if (heap != nullptr) visit(*heap);
  }
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HEAP_H_
