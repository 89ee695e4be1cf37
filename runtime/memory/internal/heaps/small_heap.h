// Small blocks in a busy shard: pages of one size class each, behind the bins of the fast path.
//
// A bin takes all that a page has free, and caches its thread's frees, so that churn never leaves
// the fast path. A page counts the blocks in bins as used. Every so many frees a bin is settled:
// what it has gathered beyond its share goes back to the pages.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_SMALL_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_SMALL_HEAP_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/heaps/unit_heap.h"

namespace coppice::internal {

class SmallHeap final : public UnitHeap {
 public:
  static SmallHeap& Of(Bin& bin);

  Bin* bins() { return bins_.data(); }

  // Counts a request for an empty bin, and returns whether its class is still too little used to be
  // worth a page. It touches only the thread's caches.
  bool IsRare(size_t size_class) {
    const size_t used = rare_use_[size_class];
    if (used >= kUseForAPage) return false;
    rare_use_[size_class] = static_cast<uint16_t>(used + kClassSizes[size_class] + kUseOfABlock);
    return true;
  }
  bool HasRoomFor(size_t size_class) const {
    return has_spare() || !classes_[size_class].partial.empty();
  }

  // Restocks an empty bin, with a new page only if `may_grow`. Only the slot's thread may call.
  bool Refill(size_t size_class, bool may_grow);
  void Settle(Bin& bin);

  void Collect(Page& page, RemoteFrees frees) override;
  void FlushCaches() override;
  bool Tidy(Effort effort) override;
  void Measure(Usage& usage) const override;
  void Describe(Census& census) override;
  void ForEachLiveBlock(Page& page, BlockVisitor visit) const override;

 private:
  // In bytes, with a charge for each block, since small ones cost more in time than in space.
  static constexpr size_t kUseForAPage = 2 * kUnit;
  static constexpr size_t kUseOfABlock = 64;

  // The slow paths' side of a size class.
  struct Class {
    List<Page> partial;  // Pages with blocks to give.
    size_t used : 37;    // The sum of its pages' `used`.
    size_t pages : 27;
  };
  // A bin as it was when last settled.
  struct Stock {
    uint16_t listed;
    uint8_t budget;
    uint8_t granted;  // The budget that it was last given.
  };

  void TakePagesOf(Heap& other) override;
  void ReleasePages() override;

  Page* FindPage(size_t size_class, bool may_grow);
  void Label(Page& page);
  // Gives `count` linked blocks back to their page, which may release it.
  void Return(Page& page, FreeBlock* first, FreeBlock* last, size_t count);
  void Release(Page& page, size_t count);
  void ReturnListed(Bin& bin, size_t count);
  // Brings the stock up to date, and returns how many blocks the bin lists.
  size_t Recount(size_t size_class);

  size_t UnsettledFrees(size_t size_class) const;
  size_t Listed(size_t size_class) const;
  size_t Cached(size_t size_class) const;

  std::array<Bin, kClassCount> bins_{};
  std::array<Class, kClassCount> classes_{};
  std::array<Stock, kClassCount> stocks_{};
  std::array<uint16_t, kClassCount> rare_use_{};
  List<Page> full_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_SMALL_HEAP_H_
