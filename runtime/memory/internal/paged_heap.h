// What the heaps that work in single-unit pages share: growing by the arena's page_size, and
// keeping a few empty units at hand.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGED_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGED_HEAP_H_

#include <cstddef>

#include "runtime/memory/internal/heap.h"
#include "runtime/memory/internal/list.h"

namespace coppice::internal {

class PagedHeap : public Heap {
 protected:
  ~PagedHeap() = default;

  bool has_spare() const { return !spares_.empty(); }
  // The base of an untagged unit, or null if the arena cannot grow.
  char* TakeUnit();
  void PutUnit(char* base);
  // Gives the spare units back to the pool.
  void ReleaseSpares();
  void TakeSparesOf(PagedHeap& other);

 private:
  bool AddSpares(size_t bytes);
  void PushSpare(char* base);

  List<Page> spares_;
  size_t spare_bytes_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGED_HEAP_H_
