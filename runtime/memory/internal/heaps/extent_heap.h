// Blocks that fill an extent of their own: very large ones, and MemSpace pages.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_EXTENT_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_EXTENT_HEAP_H_

#include <cstddef>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/heaps/heap.h"

namespace coppice::internal {

class ExtentHeap final : public Heap {
 public:
  // `kind` is kExtent or kMemSpace. Null on failure.
  Page* Allocate(size_t size, size_t alignment, PageKind kind, bool& zeroed);
  void Free(Page& page);
  // The block, which begins `first_free` bytes into its page's first unit. A page's `used` says
  // whether the heap profile has it.
  static Span BlockOf(const Page& page) {
    return {page.base + page.first_free, page.bytes() - page.first_free};
  }
  // Resizes a block that stays very large. Returns where it is now, or null with nothing changed.
  void* Resize(Page& page, size_t size);

  // Freeing one takes the pool's lock anyway, so any thread does it at once, under the slot's lock.
  void Collect(Page& /*page*/, RemoteFrees /*frees*/) override {}
  bool Tidy(Effort /*effort*/) override { return false; }
  void Measure(Usage& usage) const override;
  void Describe(Census& census) override;
  void ForEachLiveBlock(Page& page, BlockVisitor visit) const override;

 private:
  void TakePagesOf(Heap& other) override;
  void ReleasePages() override;

  Page& Add(Span span, PageKind kind);

  List<Page> pages_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_EXTENT_HEAP_H_
