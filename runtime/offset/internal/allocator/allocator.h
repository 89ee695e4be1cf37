// One handle's allocator in a region: a cursor, and the free segments below it. It deals in cells,
// and knows nothing of files. allocator_for.h implements it.
//
// A region that grows passes through stages, each twice the size of the one before. The free map
// just gets longer. The hints are laid out for a size, so each stage has its own, which whoever
// enters it fills from the map. The capacity alone says which stage is the present one.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_H_

#include <cstdint>
#include <memory>

#include "absl/container/inlined_vector.h"
#include "absl/functional/function_ref.h"
#include "runtime/offset/internal/allocator/shapes.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

struct Request {
  uint64_t length;              // From 1 to the most cells that the region can have.
  uint64_t alignment_mask = 0;  // The alignment in cells, less one.
  uint64_t skew = 0;            // How many cells lie between an aligned address and cell 0.

  // The first suitable block that starts at `cell` or later.
  Cells PlaceAt(uint64_t cell) const {
    const uint64_t begin = cell + (-(cell + skew) & alignment_mask);
    return {begin, begin + length};
  }
};

enum class Outcome { kOk, kFull, kContended, kDamaged, kNotAllocated, kAlreadyDiscarded };

struct Grant {
  Outcome outcome;
  uint64_t cell = 0;
};

// Where the allocator's words are. The free maps and hints are unused under Recycling::kNone.
struct AllocatorParts {
  struct Stage {
    uint64_t cells;
    uint64_t* hints;
  };

  uint64_t* cursor;     // A sealed field, in cells.
  uint64_t* discarded;  // A sealed field, in cells.
  uint64_t* capacity;   // A sealed field, in bytes. Version 1 has none, and one stage.
  uint64_t* fine_map;
  uint64_t* coarse_map;
  uint64_t* discard_map;
  absl::InlinedVector<Stage, 4> stages;
  uint64_t min_segment_cells;
  Recycling recycling;
  uint32_t max_retries;
  // Up to here, no cell above the cursor is marked free. For a file that was only opened, it is 0.
  uint64_t trusted_cells;
};

class Allocator {
 public:
  // Given the least capacity that would do, in cells, it backs that much or more with memory or
  // disk. It returns the new capacity in bytes, or 0 if it cannot.
  using Reserver = absl::FunctionRef<uint64_t(uint64_t cells)>;

  static std::unique_ptr<Allocator> Make(const AllocatorParts& parts, bool single_thread);
  virtual ~Allocator() = default;

  virtual Grant Allocate(const Request& request) = 0;

  // The same, but it raises the capacity for as long as nothing can hold the request.
  virtual Grant AllocateOrGrow(const Request& request, Reserver reserve) = 0;

  // Changes the capacity, in bytes, if it is still `from`. All that lies below `to` must be backed.
  // To lower it the region must be quiet, and this allocator is then no longer usable.
  virtual bool ChangeCapacity(uint64_t from, uint64_t to) = 0;

  // For these two the block must not be empty.
  virtual Outcome Free(Cells block) = 0;
  virtual bool IsAllocated(Cells block) = 0;

  // Counts every free segment as discarded, but for those that others are changing.
  virtual Outcome DiscardFreeSegments() = 0;

  // How many cells this allocator has added to the count of discarded ones.
  virtual uint64_t discarded_here() const = 0;

  // Calls `visit` with each free segment, and says whether the map is sound. Writes nothing.
  virtual Outcome Survey(absl::FunctionRef<void(Cells)> visit) = 0;

  // For the rest the region must be quiet.

  // Makes an index of zeros into one without free segments. `AddSegment` then adds them.
  virtual void StartIndex() = 0;
  virtual void AddSegment(Cells segment) = 0;

  // Pulls the cursor back over the free segment that ends at it.
  virtual Outcome LowerCursor(Cells segment) = 0;

  // Frees everything. A kill halfway leaves the region sound.
  virtual void Clear() = 0;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_H_
