// The proportions of the index in each format version. docs/offset-format.md gives the same
// numbers.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SHAPES_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SHAPES_H_

#include <cstdint>

#include "runtime/internal/round.h"

namespace coppice::offset_internal {

// Space is handed out in cells.
inline constexpr uint64_t kCellSize = 8;
constexpr uint64_t CellsIn(uint64_t bytes) { return internal::DivideUp(bytes, kCellSize); }

// The cells from `begin` up to, but not including, `end`.
struct Cells {
  uint64_t begin;
  uint64_t end;

  uint64_t length() const { return end - begin; }
  bool empty() const { return begin == end; }
  bool operator==(const Cells&) const = default;
};

struct Version1Shape {
  static constexpr uint64_t kCellsPerWord = 48;
  static constexpr uint64_t kWordsPerGroup = 8;  // See free_map.h.
  static constexpr uint64_t kWordsPerPlace = 8;  // See segment_keys.h.
  static constexpr int kFanOutBits = 5;
  static constexpr int kExactClassBits = 6;  // Each length below 64 cells is a class.
  static constexpr int kClassStepBits = 3;   // Above that, a doubling has 8 classes.
  static constexpr bool kHasCoarseMap = false;
  static constexpr int kMaxStages = 1;  // See allocator.h.

  // The rest is tuning, and no part of the format.

  // Most segments end within a few steps, and asking the group tree costs more than those.
  static constexpr uint64_t kStepsBeforeGroupTree = 4;
  // A word can seem to contradict another because one changed between the two reads. That does not
  // happen this many times in a row.
  static constexpr int kLooksAtDamage = 200;
};

struct Version2Shape : Version1Shape {
  static constexpr uint64_t kWordsPerGroup = 32;
  static constexpr bool kHasCoarseMap = true;
  static constexpr int kMaxStages = 29;  // From 64 KiB, they double up to 16 TiB.

  static constexpr uint64_t kStepsBeforeGroupTree = 16;
  // Fewer whole words than this are freed in the fine map, as cutting into a coarse bit costs more
  // than they would save.
  static constexpr uint64_t kMinCoarseWords = 3;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SHAPES_H_
