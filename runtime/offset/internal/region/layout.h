// Where each part of a region is, in memory and in its file. See docs/offset-format.md.
//
// In version 1 the two are the same. In version 2 each part has room in memory for the largest
// capacity, so that nothing ever moves. The file has only the stages that the region has reached,
// one after another, and each holds the next piece of every part.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_LAYOUT_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_LAYOUT_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/allocator/shapes.h"
#include "runtime/offset/internal/allocator/words.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

inline constexpr uint64_t kMaxCapacity = uint64_t{1} << 44;
inline constexpr uint64_t kMaxAlignment = 4096;
inline constexpr uint64_t kHeaderSize = 192;
inline constexpr uint64_t kFooterSize = 16;

// Bytes that are adjacent both in memory, counting from the region's start, and in the file.
struct Extent {
  uint64_t address;
  uint64_t file_offset;
  uint64_t size;
};

struct Layout {
  // The front is the prefix, the header and the data. Version 1 has no coarse map or discard map.
  enum Part { kFront, kFineMap, kCoarseMap, kDiscardMap, kHints, kParts };

  uint64_t reserved;
  uint64_t capacity;      // In version 2, the capacity with which the region was made.
  uint64_t max_capacity;  // 0 in version 1.
  uint64_t min_segment_size;
  Recycling recycling;
  uint64_t index_offset;  // 0 in version 2.

  static absl::StatusOr<Layout> For(const OffsetArenaOptions& options);

  bool grows() const { return max_capacity != 0; }
  uint32_t version() const { return grows() ? 2 : 1; }
  uint64_t largest_capacity() const { return grows() ? max_capacity : capacity; }
  uint64_t header_offset() const { return RoundUp(reserved, 64); }
  uint64_t data_offset() const { return header_offset() + kHeaderSize; }

  // Version 1 has one stage.
  int StageOf(uint64_t some_capacity) const;
  int last_stage() const { return StageOf(largest_capacity()); }
  uint64_t CellsOfStage(int stage) const;

  uint64_t AddressOf(Part part) const;
  uint64_t AddressOfHints(int stage) const;
  uint64_t AddressSpace() const;
  // How much of a part is in use in a stage that is full.
  uint64_t SizeOf(Part part, int stage) const;

  // The file's length at a capacity, with its footer.
  uint64_t FileSize(uint64_t some_capacity) const;
  // All that is to be mapped, much of which may lie past the file's end.
  std::vector<Extent> Extents() const;
  // What a capacity uses, and so must be on disk.
  std::vector<Extent> ExtentsInUse(uint64_t some_capacity) const;

 private:
  // Calls `visit` with each part's piece of each stage up to `last`, in the order of the file.
  // Returns where that stage's footer is.
  template <class Visitor>
  uint64_t ForEachPiece(int last, Visitor visit) const;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_LAYOUT_H_
