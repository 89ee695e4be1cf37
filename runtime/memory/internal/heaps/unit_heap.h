// What the heaps that work in single-unit pages share: growing by the arena's page_size, and
// keeping a few empty units at hand.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_UNIT_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_UNIT_HEAP_H_

#include <cstddef>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/heaps/heap.h"

namespace coppice::internal {

class UnitHeap : public Heap {
 protected:
  ~UnitHeap() = default;

  bool has_spare() const { return !spares_.empty(); }
  // The base of an untagged unit, or null if the arena cannot grow.
  char* TakeUnit();
  void PutUnit(char* base);
  // Gives the spare units back to the pool.
  void ReleaseSpares();
  // The same, for ReleasePages: without accounting.
  void DiscardSpares();
  void TakeSparesOf(UnitHeap& other);

 private:
  bool AddSpares(size_t bytes);
  void PushSpare(char* base);

  List<Page> spares_;
  size_t spare_bytes_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_UNIT_HEAP_H_
