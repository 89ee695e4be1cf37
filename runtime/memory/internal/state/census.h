// What the layers report when an arena is measured.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_CENSUS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_CENSUS_H_

#include <cstddef>

namespace coppice::internal {

struct Stack;

// Totals, which cost nothing per block in an unchecked arena. Sums may wrap on the way.
struct Usage {
  size_t in_use = 0;
  size_t freed = 0;
  size_t mem_space_pages = 0;  // The part of in_use that is MemSpace pages, in bytes.
  size_t small_pages = 0;
  size_t large_pages = 0;
  bool has_checked_blocks = false;  // They count as what was asked for, not as their class.
};

// Receives the detail. It is called with locks held, and must not allocate from an arena.
class Census {
 public:
  // May come several times for one size, and the counts may wrap: they are to be summed.
  virtual void SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) = 0;
  virtual void LargePage(size_t in_use, size_t held, size_t free_regions, size_t largest_free) = 0;
  // Each live block that has a record of where it was allocated.
  virtual void RecordedBlock(const Stack& stack, size_t size) = 0;

 protected:
  ~Census() = default;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_CENSUS_H_
