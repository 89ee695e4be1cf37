// Large blocks: split from the best-fitting free region of a shard's pages, and coalesced with free
// neighbours. Each has a 16-byte header that leads to both neighbours. In front of that is a
// LargeCache, once the shard's thread has freed a block.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_HEAP_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/fit_index.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/large_cache.h"
#include "runtime/memory/internal/pages/extent.h"

namespace coppice::internal {

class LargeHeap final : public Heap {
 public:
  // The most that a size and its alignment may add up to.
  static constexpr size_t kMaxSize = kMaxPooled;

  // Null on failure. Sets `zeroed` if the block is known to be all zeros.
  // At least `room` bytes after it are free.
  void* Allocate(size_t size, size_t room, size_t alignment, bool& zeroed);
  // For the slot's thread.
  void Free(void* block);
  // The thread may call these two inside its gate, without the lock. They fail if the cache cannot
  // serve; `size` is above the size classes of small blocks.
  void* TakeCached(size_t size);
  bool FreeToCache(void* block);
  // Resizes a block where it is, if its neighbour allows.
  bool Resize(void* block, size_t size);
  // A block's holder may call these without the lock.
  static size_t UsableSize(const void* block) { return RegionOf(block).usable; }
  static bool& IsSampled(const void* block) { return RegionOf(block).sampled; }

  void Collect(Page& page, RemoteFrees frees) override;
  void FlushCaches() override;
  bool Tidy(Effort effort) override;
  void Measure(Usage& usage) const override;
  void Describe(Census& census) override;
  void ForEachLiveBlock(Page& page, BlockVisitor visit) const override;

 private:
  // A free region's memory goes from kTouched to kIdle to kPurged as it lies unused.
  enum class State : uint8_t { kUsed = 0xb5, kTouched = 0xf1, kIdle, kPurged, kZeroed };

  // A block or a free region. Only the latter has the links.
  struct Region {
    uint32_t size;    // With the header.
    uint32_t before;  // The size of the region before it; 0 for a page's first.
    uint32_t usable;  // What a live block counts as; 0 while it is cached.
    State state;
    bool last;
    bool sampled;
    alignas(16) Region* prev;
    Region* next;
  };
  static constexpr size_t kHeader = 16;
  static constexpr int kMinIndexedLog = 12;

  static constexpr size_t kMinRegion = 32;

  static size_t BytesFor(size_t size) {
    return std::max(RoundUp(size, kHeader) + kHeader, kMinRegion);
  }
  static Region& RegionOf(const void* block) {
    return *reinterpret_cast<Region*>(Address(block) - kHeader);
  }
  static Region* After(Region& region);
  static void SetSize(Region& region, size_t size, bool last);

  void TakePagesOf(Heap& other) override;
  void ReleasePages() override;

  // Counts a live block as freed, after checking that it is one.
  void CountFreed(void* block);
  void Coalesce(Region& region);
  void EmptyCache();
  void DropCache();
  size_t InUse() const;
  Region* FindOrGrow(size_t size);
  Region* AddPage(size_t size);
  void ReleaseSpare();
  // Cuts a region that is not indexed after `size` bytes, and returns the rest.
  static Region& Split(Region& region, size_t size);
  void KeepOnly(Region& region, size_t size, State rest_state);
  void JoinNext(Region& region);
  // Regions too small for any large block are not indexed; they wait for a neighbour.
  void Index(Region& region);
  void Unindex(Region& region);

  FitIndex<Region, kMinIndexedLog, 26, 3> index_;
  List<Page> pages_;
  size_t page_count_ = 0;
  // One empty page stays, so that a lone block does not take and release a page each time.
  Region* spare_ = nullptr;
  size_t in_use_ = 0;  // Without the cache's counts, so it may wrap.
  LargeCache* cache_ = nullptr;
};

[[gnu::always_inline]] inline void* LargeHeap::TakeCached(size_t size) {
  if (cache_ == nullptr || size > LargeCache::kMaxBytes - kHeader) return nullptr;
  const size_t usable = RoundUp(size, kHeader);
  void* block = cache_->Take(usable + kHeader);
  if (block == nullptr) return nullptr;
  Region& region = RegionOf(block);
  region.usable = static_cast<uint32_t>(usable);
  cache_->CountTaken(region.size);
  cache_->handed_out.add(usable);
  return block;
}

[[gnu::always_inline]] inline bool LargeHeap::FreeToCache(void* block) {
  Region& region = RegionOf(block);
  const size_t usable = region.usable;
  if (cache_ == nullptr || usable == 0 || region.state != State::kUsed || region.sampled ||
      !cache_->Put(block, region.size)) {
    return false;
  }
  region.usable = 0;
  cache_->freed.add(usable);
  return true;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_HEAP_H_
