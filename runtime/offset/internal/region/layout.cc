#include "runtime/offset/internal/region/layout.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "runtime/offset/internal/allocator/discard_map.h"
#include "runtime/offset/internal/allocator/free_segments.h"

namespace coppice::offset_internal {
namespace {

using Version1 = MachineOf<Version1Shape, PlainAccess>;
using Version2 = MachineOf<Version2Shape, PlainAccess>;

// Pieces start at multiples of the largest page size in use, so that any machine can map them.
constexpr uint64_t kPieceAlignment = 64 << 10;
constexpr uint64_t kMinStageCells = 8192;
constexpr uint64_t kWordSize = sizeof(uint64_t);
static_assert(kMinStageCells << (Version2Shape::kMaxStages - 1) == CellsIn(kMaxCapacity));

}  // namespace

absl::StatusOr<Layout> Layout::For(const OffsetArenaOptions& options) {
  if (options.capacity == 0 || options.capacity > kMaxCapacity) {
    return absl::InvalidArgumentError(
        absl::StrCat("the capacity must be from 1 byte to 16 TiB, not ", options.capacity));
  }
  if (options.max_capacity != 0 &&
      (options.max_capacity < options.capacity || options.max_capacity > kMaxCapacity)) {
    return absl::InvalidArgumentError(absl::StrCat("max_capacity must be 0, or from the capacity (",
                                                   options.capacity, ") to 16 TiB, not ",
                                                   options.max_capacity));
  }
  if (options.reserved > kMaxCapacity || options.min_segment_size > kMaxCapacity) {
    return absl::InvalidArgumentError(
        "the reserved prefix and the minimum segment size must be at most 16 TiB");
  }
  if (static_cast<uint32_t>(options.recycling) > static_cast<uint32_t>(Recycling::kBestFit)) {
    return absl::InvalidArgumentError("the recycling policy is unknown");
  }
  Layout layout = {options.reserved,         options.capacity,  options.max_capacity,
                   options.min_segment_size, options.recycling, 0};
  if (!layout.grows()) layout.index_offset = RoundUp(layout.SizeOf(kFront, 0), 64);
  return layout;
}

int Layout::StageOf(uint64_t some_capacity) const {
  int stage = 0;
  while (CellsOfStage(stage) < CellsIn(std::min(some_capacity, largest_capacity()))) ++stage;
  return stage;
}

uint64_t Layout::CellsOfStage(int stage) const {
  return std::min(std::max(CellsIn(capacity), kMinStageCells) << stage,
                  CellsIn(largest_capacity()));
}

uint64_t Layout::SizeOf(Part part, int stage) const {
  if (stage < 0) return 0;
  const uint64_t cells = CellsOfStage(stage);
  if (part == kFront) return data_offset() + cells * kCellSize;
  if (part == kDiscardMap) return grows() ? DiscardMapWords(cells) * kWordSize : 0;
  if (recycling == Recycling::kNone) return 0;
  if (part == kFineMap) return FreeMap<Version1>::FineWords(cells) * kWordSize;
  if (part == kCoarseMap) return grows() ? FreeMap<Version2>::Groups(cells) * kWordSize : 0;
  if (!grows()) return FreeSegments<Version1>::HintWords(cells) * kWordSize;
  return SizeOf(kHints, stage - 1) + FreeSegments<Version2>::HintWords(cells) * kWordSize;
}

uint64_t Layout::AddressOf(Part part) const {
  if (part == kFront) return 0;
  if (!grows() && part == kFineMap) return index_offset;
  const Part before = static_cast<Part>(part - 1);
  return AddressOf(before) + RoundUp(SizeOf(before, last_stage()), grows() ? kPieceAlignment : 1);
}

uint64_t Layout::AddressOfHints(int stage) const {
  return AddressOf(kHints) + SizeOf(kHints, stage - 1);
}

uint64_t Layout::AddressSpace() const { return grows() ? AddressOf(kParts) : FileSize(capacity); }

template <class Visitor>
uint64_t Layout::ForEachPiece(int last, Visitor visit) const {
  uint64_t addresses[kParts];
  for (int part = 0; part < kParts; ++part) addresses[part] = AddressOf(static_cast<Part>(part));
  uint64_t file_offset = 0;
  for (int stage = 0; stage <= last; ++stage) {
    // Nothing is ever put where a footer was, since a slow process may yet write that footer.
    if (stage > 0) file_offset += kPieceAlignment;
    for (const Part part : {kFront, kFineMap, kCoarseMap, kDiscardMap, kHints}) {
      const uint64_t begin = RoundUp(SizeOf(part, stage - 1), kPieceAlignment);
      const uint64_t size = RoundUp(SizeOf(part, stage), kPieceAlignment) - begin;
      if (size != 0) visit(part, begin, Extent{addresses[part] + begin, file_offset, size});
      file_offset += size;
    }
  }
  return file_offset;
}

uint64_t Layout::FileSize(uint64_t some_capacity) const {
  if (!grows()) return RoundUp(AddressOf(kParts), kFooterSize) + kFooterSize;
  return ForEachPiece(StageOf(some_capacity), [](Part, uint64_t, Extent) {}) + kFooterSize;
}

std::vector<Extent> Layout::Extents() const {
  if (!grows()) return ExtentsInUse(capacity);
  std::vector<Extent> extents;
  ForEachPiece(last_stage(), [&](Part, uint64_t, Extent piece) { extents.push_back(piece); });
  return extents;
}

std::vector<Extent> Layout::ExtentsInUse(uint64_t some_capacity) const {
  if (!grows()) return {{0, 0, FileSize(capacity)}};
  const int stage = StageOf(some_capacity);
  std::vector<Extent> extents;
  ForEachPiece(stage, [&](Part part, uint64_t begin, Extent piece) {
    const uint64_t used =
        part == kFront ? data_offset() + CellsIn(some_capacity) * kCellSize : SizeOf(part, stage);
    if (used <= begin) return;
    piece.size = std::min(piece.size, used - begin);
    extents.push_back(piece);
  });
  return extents;
}

}  // namespace coppice::offset_internal
