// Numbers the pairs (size class, place), in that order, so that the best fit for a request is the
// next key in a hint tree and the largest segment is the last.
//
// A segment's place is the word of the map that has its last cell, which stays put while blocks
// are cut from its front. Long segments are few, so their classes save room: a place is several
// words.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SEGMENT_KEYS_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SEGMENT_KEYS_H_

#include <algorithm>
#include <bit>
#include <cstdint>

#include "runtime/offset/internal/allocator/free_map.h"

namespace coppice::offset_internal {

template <class Machine>
class SegmentKeys {
 public:
  // Classes count from 0, for a length of 1.
  static constexpr uint64_t ClassOf(uint64_t length) {
    if (length < kExactLengths) return length - 1;
    const uint64_t doublings = std::bit_width(length / kExactLengths) - 1;
    const uint64_t step =
        length >> (doublings + Machine::kExactClassBits - Machine::kClassStepBits);
    return kExactLengths - 1 + doublings * kSteps + step - kSteps;
  }

  // The first class in which no segment is shorter than `length`.
  static constexpr uint64_t ClassOfAtLeast(uint64_t length) {
    return length == 1 ? 0 : ClassOf(length - 1) + 1;
  }

  explicit constexpr SegmentKeys(uint64_t cells)
      : words_(FreeMap<Machine>::FineWords(cells)),
        wide_places_(DivideUp(words_, Machine::kWordsPerPlace)),
        size_(FirstKey(ClassOf(cells) + 1)) {}

  constexpr uint64_t size() const { return size_; }

  constexpr uint64_t FirstKey(uint64_t size_class) const {
    const uint64_t short_classes = std::min(size_class, kShortClasses);
    return short_classes * words_ + (size_class - short_classes) * wide_places_;
  }

  uint64_t KeyOf(Cells segment) const {
    const uint64_t word = (segment.end - 1) / Machine::kCellsPerWord;
    const uint64_t size_class = ClassOf(segment.length());
    if (size_class < kShortClasses) return size_class * words_ + word;
    return FirstKey(size_class) + word / Machine::kWordsPerPlace;
  }

  // The cells among which the segments with this key end.
  Cells PlaceOf(uint64_t key) const {
    const uint64_t short_keys = kShortClasses * words_;
    if (key < short_keys) return Nth(key % words_, Machine::kCellsPerWord);
    return Nth((key - short_keys) % wide_places_, Machine::kCellsPerWord * Machine::kWordsPerPlace);
  }

 private:
  static constexpr uint64_t kExactLengths = uint64_t{1} << Machine::kExactClassBits;
  static constexpr uint64_t kSteps = uint64_t{1} << Machine::kClassStepBits;
  static constexpr uint64_t kShortClasses = kExactLengths - 1 + kSteps;

  static Cells Nth(uint64_t index, uint64_t length) {
    return {index * length, (index + 1) * length};
  }

  uint64_t words_;
  uint64_t wide_places_;
  uint64_t size_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_SEGMENT_KEYS_H_
