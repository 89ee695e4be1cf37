// Which cells have been discarded: a bit for each, so that no block is discarded twice.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_DISCARD_MAP_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_DISCARD_MAP_H_

#include <algorithm>
#include <cstdint>

#include "runtime/offset/internal/allocator/shapes.h"
#include "runtime/offset/internal/allocator/words.h"

namespace coppice::offset_internal {

constexpr uint64_t DiscardMapWords(uint64_t cells) { return DivideUp(cells, 64); }

template <class Machine>
class DiscardMap {
 public:
  explicit DiscardMap(uint64_t* words) : words_(words) {}

  bool Any(Cells cells) {
    for (uint64_t word = cells.begin / 64; word * 64 < cells.end; ++word) {
      if ((Machine::Load(words_[word]) & MaskOf(cells, word)) != 0) return true;
    }
    return false;
  }

  // Stops, and returns false, at a word in which one of the cells is already marked.
  bool Mark(Cells cells) {
    for (uint64_t word = cells.begin / 64; word * 64 < cells.end;) {
      const uint64_t bits = Machine::Load(words_[word]);
      if ((bits & MaskOf(cells, word)) != 0) return false;
      if (Machine::Replace(words_[word], bits, bits | MaskOf(cells, word))) ++word;
    }
    return true;
  }

  // Unmarks the first `cells`. The map must be quiet.
  void Reset(uint64_t cells) { ZeroWords<Machine>(words_, DiscardMapWords(cells)); }

 private:
  static uint64_t MaskOf(Cells cells, uint64_t word) {
    const uint64_t below = std::max(cells.begin, word * 64) - word * 64;
    const uint64_t above = (word + 1) * 64 - std::min(cells.end, (word + 1) * 64);
    return (~uint64_t{0} << below) & (~uint64_t{0} >> above);
  }

  uint64_t* words_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_DISCARD_MAP_H_
