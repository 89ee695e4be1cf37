// The heap that every shard starts with, and that most never outgrow. It bumps through pages where
// all sizes mix, so an arena holds little more than was asked of it. It also has the runtime's own
// records, the shard and this heap among them.
//
// The thread's frees go on a list for each size class, from which it allocates first. A sweep turns
// listed blocks into holes: those serve any size, and a page of nothing else is released.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_HEAP_H_

#include <cstddef>
#include <cstdint>
#include <new>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/heaps/mixed_page.h"

namespace coppice::internal {

class MixedHeap final : public Heap {
 public:
  // The largest kBigBlock.
  static constexpr size_t kMaxBig = 256 * kKiB - MixedDataOffset(256 * kKiB);

  // A shard's first page begins with its heap. This is where the record with the shard follows.
  static char* ShardPlace(Page& page, size_t chunk_bytes);
  // Makes that heap, for a new shard whose record has `record_bytes`. The page counts as `charged`
  // bytes, which the caller accounts for, and has no more than that for blocks.
  static void Plant(Shard& shard, Page& page, size_t chunk_bytes, size_t record_bytes,
                    size_t charged);
  // Only the root's home shard has none at first.
  static MixedHeap& Of(const Shard& shard) {
    return *static_cast<MixedHeap*>(shard.heaps[kMixedHeap]);
  }

  // Makes the window fit `bytes` at `alignment`, from a hole or, if `may_grow`, a new page. Only
  // the slot's thread may call.
  bool MakeWindowFit(size_t bytes, size_t alignment, bool may_grow);
  // Needs MayTouchCaches, or an arena in which nobody allocates.
  void CloseWindow();

  // Frees a block or record, into a hole.
  void Free(Page& page, void* entry);
  // Resizes a big block that ends at the window. Only the slot's thread may call.
  bool ResizeAtWindow(Page& page, void* block, size_t size);
  // Gives the shard its FreeLists, if it has freed enough to deserve them. The same thread calls.
  void ConsiderLists();
  // Runs when the lists' budget is spent, and sweeps them if the thread has no use for them.
  void Settle();

  // Whether size-class pages would now serve the shard better.
  bool IsBusy() const;
  // Whether a block above the size classes should come from the window, if it fits. The thread may
  // ask inside its gate. The large heap is for blocks that are freed or resized, and for an arena
  // that asks for long steps.
  bool WindowTakesBig(size_t size) const {
    return size <= kMaxBig && !frees_big_blocks_.get() && shard().bins == nullptr &&
           arena().page_size <= kDefaultPageSize;
  }
  // Whether it deserves a new page too.
  bool GrowsForBig(size_t size) const;
  // For a busy shard: whether merges have left so many holes that they come before new class pages.
  bool HasHolesToFill() const { return filling_holes_; }

  bool has_one_page() const { return page_count_ == 1; }
  // For the heap of `shard` if `page` is its only one: whether it has only bumped, with nothing
  // freed or merged into it. The caller knows both, and so spares a chain of loads.
  bool HasOnlyBumped(const Shard& shard, const Page& page) const {
    const size_t changes = hole_bytes_ | Address(lists_) | returned_ | shard.freed;
    return changes == 0 && shard.window.end == DataEnd(page);
  }
  // Empties such a heap, and gives its shard's record `record_bytes`.
  [[gnu::always_inline]] static void Rewind(Shard& shard, const Page& page, size_t record_bytes) {
    record_bytes = RoundUp(record_bytes, kGranule);
    shard.window.cursor = reinterpret_cast<char*>(&shard) + record_bytes;
    shard.window.end = DataEnd(page);
    shard.window.handed_out.set(0);
    MarkSized(MapAt(page, &shard), kRecord, record_bytes);
  }
  // Releases every page but one, for the caller to Plant anew.
  void ReleaseAllBut(const Page& kept);
  // Makes the heap independent of its shard, before it is installed in another.
  void LeaveShard();
  void JoinShard() { shard().lists = lists_; }

  void Collect(Page& page, RemoteFrees frees) override;
  void FlushCaches() override;
  bool Tidy(Effort effort) override;
  void Measure(Usage& usage) const override;
  void Describe(Census& census) override;
  void ForEachLiveBlock(Page& page, BlockVisitor visit) const override;

 private:
  void TakePagesOf(Heap& other) override;
  void ReleasePages() override;
  bool Adopt(Heap& orphan) override;

  void OpenPage(Page& page, size_t chunk_bytes, size_t reserved, size_t charged);
  size_t NextPageBytes() const;
  bool OpenNewPage(size_t bytes, size_t alignment);
  bool AlignWindow(size_t bytes, size_t alignment);
  bool OpenHole(Page& page, size_t bytes, size_t alignment);
  bool OpenListedHole(size_t bytes, size_t alignment);
  bool OpenAnyHole(size_t bytes, size_t alignment);

  void MakeHole(Page& page, char* begin, size_t bytes);
  void FreeEntry(Page& page, char* entry, bool counted);
  // Lists a page that is on no list, or releases it if it is all holes.
  void File(Page& page);
  void Refile(Page& page);
  void TakePage(Page& page, MixedHeap& from);

  void CountListed();
  void Sweep();
  void SetLists(FreeLists* lists);
  void DropLists();

  size_t InUse() const;
  template <typename Visit>
  void ForEachPage(Visit visit);

  Page* window_page_ = nullptr;
  List<Page> roomy_;  // Pages with holes worth a look.
  List<Page> full_;
  FreeLists* lists_ = nullptr;
  size_t returned_ = 0;  // Window::handed_out less this is in use. It may wrap.
  size_t hole_bytes_ = 0;
  // What has been freed, with other threads' frees counted several times over.
  size_t traffic_ = 0;
  uint32_t page_count_ = 0;
  uint8_t frees_without_lists_ = 0;
  Relaxed<bool> frees_big_blocks_;
  bool filling_holes_ = false;
};

inline constexpr size_t kMixedHeapRecord = RoundUp(sizeof(MixedHeap), kGranule);

inline char* MixedHeap::ShardPlace(Page& page, size_t chunk_bytes) {
  return reinterpret_cast<char*>(&page) + MixedDataOffset(chunk_bytes) + kMixedHeapRecord;
}

[[gnu::always_inline]] inline void MixedHeap::OpenPage(Page& page, size_t chunk_bytes,
                                                       size_t reserved, size_t charged) {
  const size_t begin = MixedDataOffset(chunk_bytes);
  const size_t end = charged == chunk_bytes
                         ? std::min(chunk_bytes, UINT16_MAX * kGranule)
                         : std::min(chunk_bytes, RoundDown(begin + reserved + charged, kGranule));
  page.lists = lists_;
  page.heap = this;
  page.size = static_cast<uint32_t>(charged);
  page.kind = PageKind::kMixed;
  page.size_class = static_cast<uint8_t>(ChunkOrder(chunk_bytes));
  page.used = static_cast<uint16_t>((end - begin) / kGranule);
  page.first_free = page.carved = static_cast<uint16_t>(end / kGranule);
  page.has_shard = reserved != 0;
  window_page_ = &page;
  ++page_count_;
  Window& window = shard().window;
  window.cursor = reinterpret_cast<char*>(&page) + begin + reserved;
  window.end = reinterpret_cast<char*>(&page) + end;
  window.map = BiasedMap(page);
  page.slot.set(shard().slot);
  page.remote.store(0, std::memory_order_relaxed);
}

[[gnu::always_inline]] inline void MixedHeap::Plant(Shard& shard, Page& page, size_t chunk_bytes,
                                                    size_t record_bytes, size_t charged) {
  char* place = ShardPlace(page, chunk_bytes) - kMixedHeapRecord;
  auto* heap = new (place) MixedHeap;
  heap->Install(shard, kMixedHeap);
  heap->set_held(charged);
  record_bytes = RoundUp(record_bytes, kGranule);
  heap->OpenPage(page, chunk_bytes, kMixedHeapRecord + record_bytes, charged);
  uint8_t* entry = MapAt(page, place);
  MarkSized(entry, kRecord, kMixedHeapRecord);
  MarkSized(entry + kMixedHeapRecord / kGranule, kRecord, record_bytes);
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_HEAP_H_
