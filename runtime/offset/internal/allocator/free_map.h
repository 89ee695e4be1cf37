// Which cells are free, kept apart from the data.
//
// The fine map has a bit for each cell, in sealed words. Version 2 adds a coarse map, with a bit
// for each of those words, so that a long block is freed or taken in a few swaps. A free cell is
// marked in exactly one of the two. To take part of a coarse bit's cells, take them all and free
// the rest.
//
// The maps alone decide who owns a cell: whoever cleared its bit. A word's value says all there
// is to know about its cells, so a swap that succeeds is right whatever happened meanwhile, and
// there is no ABA problem. A free segment is a run of free cells, so neighbours merge by themselves
// and nobody ever holds a segment.
//
// A group is a fixed number of fine words, and has one coarse word. To cross long segments quickly,
// a hint tree lists the groups that have a cell in use.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_MAP_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_MAP_H_

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "runtime/offset/internal/allocator/hint_tree.h"
#include "runtime/offset/internal/allocator/shapes.h"
#include "runtime/offset/internal/allocator/words.h"

namespace coppice::offset_internal {

template <class Machine>
class FreeMap {
 public:
  // There is always a cell past the last, never free, at which every segment stops.
  static constexpr uint64_t FineWords(uint64_t cells) { return cells / kWidth + 1; }
  static constexpr uint64_t Groups(uint64_t cells) { return DivideUp(FineWords(cells), kGroup); }
  static constexpr uint64_t TreeWords(uint64_t cells) {
    return HintTree<Machine>::WordsFor(Groups(cells));
  }

  FreeMap(uint64_t* fine, uint64_t* coarse, uint64_t* tree, uint64_t cells)
      : fine_(fine), coarse_(coarse), size_(FineWords(cells)), used_groups_(tree, Groups(cells)) {}

  // The suspect is the last fine word that looked wrong to this handle. A word whose seal is broken
  // reads as all in use, and never changes.
  bool has_suspect() const { return suspect_.load(std::memory_order_relaxed) != kNoKey; }
  void SuspectCell(uint64_t cell) { Suspect(cell / kWidth); }

  // Returns whether the suspect is still broken, or marks a cell that is above the cursor or that
  // the coarse map marks too. If not, forgets it.
  template <class CursorLoader>
  bool ExamineSuspect(CursorLoader load_cursor) {
    const uint64_t word = suspect_.load(std::memory_order_relaxed);
    if (word == kNoKey) return false;
    for (int look = 0; look < Machine::kLooksAtDamage; ++look) {
      const uint64_t bits = Unseal(Machine::Load(fine_[word]));
      const uint64_t group_bits = kHasCoarse ? Unseal(Machine::Load(coarse_[word / kGroup])) : 0;
      if (bits > kAllFree || group_bits > LowBits(kGroup)) return true;
      const bool coarse = (group_bits & CoarseBit(word)) != 0;
      if (coarse && bits != 0) continue;
      const uint64_t free_below = coarse ? kWidth : std::bit_width(bits);
      if (free_below != 0 && word * kWidth + free_below > load_cursor()) continue;
      suspect_.store(kNoKey, std::memory_order_relaxed);
      return false;
    }
    return true;
  }

  // Makes no cell free. The map must be quiet.
  void Reset() {
    DistrustAllGroups();
    ZeroWords<Machine>(fine_, size_);
    if constexpr (kHasCoarse) ZeroWords<Machine>(coarse_, DivideUp(size_, kGroup));
  }

  // Lists every group as in use, which is always safe.
  void DistrustAllGroups() { used_groups_.AddAll(); }

  // Lists those groups in `range` that are in use.
  void RepairHints(Cells range) {
    const uint64_t last = std::min(range.end / kWidth, size_ - 1) / kGroup;
    for (uint64_t group = range.begin / kWidth / kGroup; group <= last; ++group) {
      if (!IsGroupFree(group)) used_groups_.Add(group);
    }
  }

  bool IsFree(uint64_t cell) { return (Read(cell / kWidth) >> (cell % kWidth) & 1) != 0; }
  bool AnyFree(Cells cells) { return FirstMarkedWord(cells) != kNoKey; }

  // The same, for cells that should not be free.
  bool SuspectAnyFree(Cells cells) {
    const uint64_t word = FirstMarkedWord(cells);
    if (word != kNoKey) Suspect(word);
    return word != kNoKey;
  }

  // Frees cells that the caller owns. It goes downwards, so whoever cuts into the cells meanwhile
  // sees all that lies above the cut. It stops, and returns false, at a cell that is already free;
  // so of two racing frees of one block, the second changes nothing.
  bool Release(Cells cells) {
    const Span span(cells);
    if (span.first == span.last) return Mark(fine_[span.first], span.first_mask & span.last_mask);
    return Mark(fine_[span.last], span.last_mask) && ReleaseWholeWords(span.first + 1, span.last) &&
           Mark(fine_[span.first], span.first_mask);
  }

  // Takes `cells` a word at a time, and returns the end of what it got. Everybody goes upwards,
  // so of several that collide, the highest succeeds.
  uint64_t Claim(Cells cells) {
    const Span span(cells);
    uint64_t word = span.first;
    uint64_t mask = span.first_mask;
    if (word != span.last) {
      if (!ClaimInWord(word, mask)) return cells.begin;
      word = ClaimWholeWords(word + 1, span.last);
      if (word != span.last) return word * kWidth;
      mask = kAllFree;
    }
    return ClaimInWord(word, mask & span.last_mask) ? cells.end
                                                    : std::max(cells.begin, word * kWidth);
  }

  // Where the free cells just before `cell` begin; `cell` if there are none.
  uint64_t SegmentBegin(uint64_t cell) {
    const uint64_t word = cell / kWidth;
    const uint64_t used = ~Read(word) & LowBits(cell % kWidth);
    return used != 0 ? word * kWidth + std::bit_width(used) : BeginBefore(word);
  }

  // The first cell in use from `cell` on.
  uint64_t SegmentEnd(uint64_t cell) {
    const uint64_t word = cell / kWidth;
    const uint64_t used = (Read(word) ^ kAllFree) >> (cell % kWidth);
    return used != 0 ? cell + std::countr_zero(used) : EndAfter(word);
  }

  // Calls `visit` with the whole of each segment that has a cell in `range`, until it returns
  // true. Returns whether it did.
  template <class Visitor>
  bool FindSegment(Cells range, Visitor visit) {
    for (uint64_t from = range.begin; from < range.end && from < size_ * kWidth;) {
      const uint64_t word = from / kWidth;
      const uint64_t base = word * kWidth;
      const uint64_t skipped = from - base;
      from = base + kWidth;
      for (uint64_t bits = Read(word); bits != 0;) {
        // Adding the lowest set bit carries through its run, and sets the bit just above the run.
        const uint64_t low = std::countr_zero(bits);
        const uint64_t carried = bits + (uint64_t{1} << low);
        const uint64_t high = std::countr_zero(carried);
        bits &= carried;
        if (high <= skipped) continue;
        Cells segment = {base + low, base + high};
        if (segment.begin >= range.end) return false;
        if (low == 0) segment.begin = BeginBefore(word);
        if (high == kWidth) from = segment.end = EndAfter(word);
        if (visit(segment)) return true;
      }
    }
    return false;
  }

  // Calls `visit` with every segment. It trusts no hint and writes nothing.
  template <class Visitor>
  void Survey(Visitor visit) {
    Cells segment = {0, 0};
    for (uint64_t word = 0; word < size_; ++word) {
      uint64_t bits = ReadFine(word);
      if (IsCoarse(word)) {
        if (bits != 0) Suspect(word);
        bits = kAllFree;
      }
      while (bits != 0) {
        const uint64_t carried = bits + (bits & -bits);
        const uint64_t begin = word * kWidth + std::countr_zero(bits);
        if (begin != segment.end) {
          if (!segment.empty()) visit(segment);
          segment.begin = begin;
        }
        segment.end = word * kWidth + std::countr_zero(carried);
        bits &= carried;
      }
    }
    if (!segment.empty()) visit(segment);
  }

 private:
  static constexpr bool kHasCoarse = Machine::kHasCoarseMap;
  static constexpr uint64_t kWidth = Machine::kCellsPerWord;
  static constexpr uint64_t kGroup = Machine::kWordsPerGroup;
  static constexpr uint64_t kAllFree = (uint64_t{1} << kWidth) - 1;

  static constexpr uint64_t LowBits(uint64_t count) { return (uint64_t{1} << count) - 1; }
  static uint64_t CoarseBit(uint64_t word) { return uint64_t{1} << (word % kGroup); }
  // The coarse bits of some words of one group.
  static uint64_t CoarseBits(uint64_t word, uint64_t end) {
    return LowBits(end - word) << (word % kGroup);
  }
  static uint64_t GroupEnd(uint64_t word) { return (word / kGroup + 1) * kGroup; }

  // The words that some cells lie in, and their bits in the outer two.
  struct Span {
    explicit Span(Cells cells)
        : first(cells.begin / kWidth),
          last((cells.end - 1) / kWidth),
          first_mask(kAllFree & ~LowBits(cells.begin - first * kWidth)),
          last_mask(LowBits(cells.end - last * kWidth)) {}

    uint64_t first, last, first_mask, last_mask;
  };

  void Suspect(uint64_t word) { suspect_.store(word, std::memory_order_relaxed); }

  uint64_t ReadFine(uint64_t word) {
    const uint64_t bits = Unseal(Machine::Load(fine_[word]));
    if (bits <= kAllFree) [[likely]] {
      return bits;
    }
    Suspect(word);
    return 0;
  }

  // The coarse word of the group that `word` is in.
  uint64_t ReadCoarse(uint64_t word) {
    if constexpr (!kHasCoarse) return 0;
    const uint64_t bits = Unseal(Machine::Load(coarse_[word / kGroup]));
    if (bits <= LowBits(kGroup)) [[likely]] {
      return bits;
    }
    Suspect(word);
    return 0;
  }

  bool IsCoarse(uint64_t word) { return (ReadCoarse(word) & CoarseBit(word)) != 0; }

  // The free cells of a word, in whichever map.
  uint64_t Read(uint64_t word) {
    const uint64_t bits = ReadFine(word);
    return bits == 0 && IsCoarse(word) ? kAllFree : bits;
  }

  // The first fine word in a range that is not zero, or `end`.
  uint64_t SkipZeros(uint64_t word, uint64_t end) {
    for (; word + 4 <= end; word += 4) {
      uint64_t any = Machine::Load(fine_[word]);
      any |= Machine::Load(fine_[word + 1]);
      any |= Machine::Load(fine_[word + 2]);
      if ((any | Machine::Load(fine_[word + 3])) != 0) break;
    }
    while (word < end && Machine::Load(fine_[word]) == 0) ++word;
    return word;
  }

  // A word in which one of `cells` is free, or which is broken; or kNoKey.
  uint64_t FirstMarkedWord(Cells cells) {
    const Span span(cells);
    const uint64_t mask = span.first == span.last ? span.last_mask : kAllFree;
    if ((Read(span.first) & span.first_mask & mask) != 0) return span.first;
    if (span.first == span.last) return kNoKey;
    if (const uint64_t word = SkipZeros(span.first + 1, span.last); word != span.last) {
      ReadFine(word);  // To suspect it if it is broken.
      return word;
    }
    for (uint64_t word = span.first + 1; kHasCoarse && word < span.last; word = GroupEnd(word)) {
      const uint64_t bits =
          ReadCoarse(word) & CoarseBits(word, std::min(span.last, GroupEnd(word)));
      if (bits != 0) return word - word % kGroup + std::countr_zero(bits);
    }
    return (Read(span.last) & span.last_mask) != 0 ? span.last : kNoKey;
  }

  // Sets the bits of `mask` in a word of either map, unless one is set or the word is broken.
  static bool Mark(uint64_t& word, uint64_t mask) {
    while (true) {
      const uint64_t sealed = Machine::Load(word);
      if ((Unseal(sealed) & (mask | ~kMaxSealed)) != 0) return false;
      if (Machine::Replace(word, sealed, sealed + Seal(mask))) return true;
    }
  }

  bool ReleaseWholeWords(uint64_t begin, uint64_t end) {
    if constexpr (kHasCoarse) {
      if (end - begin >= Machine::kMinCoarseWords) {
        for (uint64_t word; end > begin; end = word) {
          word = std::max(begin, (end - 1) / kGroup * kGroup);
          if (!Mark(coarse_[word / kGroup], CoarseBits(word, end))) return false;
        }
      }
    }
    while (end > begin) Machine::Store(fine_[--end], Seal(kAllFree));
    return true;
  }

  bool ClaimInWord(uint64_t word, uint64_t mask) {
    const uint64_t bits = ReadFine(word);
    if (IsCoarse(word)) return ClaimInCoarseWord(word, mask);
    if ((bits & mask) != mask) {
      used_groups_.Add(word / kGroup);  // In case a wrong hint led here.
      return false;
    }
    const auto swap = [&] { return Machine::Replace(fine_[word], Seal(bits), Seal(bits - mask)); };
    return bits != kAllFree ? swap() : ChangeGroup(word / kGroup, swap);
  }

  [[gnu::noinline]] bool ClaimInCoarseWord(uint64_t word, uint64_t mask) {
    return ChangeGroup(word / kGroup, [&] {
      return ClaimCoarseRun(word, word + 1) != word &&
             (mask == kAllFree || Mark(fine_[word], kAllFree - mask));
    });
  }

  // Takes the run of coarse bits that starts at `word`, as far as `end` in the same group. Returns
  // the first word that it did not get.
  uint64_t ClaimCoarseRun(uint64_t word, uint64_t end) {
    if constexpr (!kHasCoarse) return word;
    while (true) {
      const uint64_t bits = ReadCoarse(word);
      const uint64_t stop = std::min(end, word + std::countr_one(bits >> (word % kGroup)));
      if (stop == word) return word;
      // In a file that was copied while it was written, both maps may offer a cell.
      if (const uint64_t doubled = SkipZeros(word, stop); doubled != stop) {
        Suspect(doubled);
        return word;
      }
      const uint64_t rest = bits - CoarseBits(word, stop);
      if (Machine::Replace(coarse_[word / kGroup], Seal(bits), Seal(rest))) return stop;
    }
  }

  // Returns the first word that it did not get.
  uint64_t ClaimWholeWords(uint64_t word, uint64_t end) {
    const auto claim_in_group = [&] {
      const uint64_t stop = std::min(end, GroupEnd(word));
      while (word < stop) {
        const uint64_t from = word;
        if (IsCoarse(word)) {
          word = ClaimCoarseRun(word, stop);
        } else if (Machine::Replace(fine_[word], Seal(kAllFree), 0)) {
          ++word;
        }
        if (word == from) return false;
      }
      return true;
    };
    while (word < end && ChangeGroup(word / kGroup, claim_in_group)) {
    }
    return word;
  }

  // Runs `change`, which may take cells from a wholly free `group`, and returns its result. The
  // second `Add` is the one that the tree requires; the first covers a kill in between.
  template <class Change>
  bool ChangeGroup(uint64_t group, Change change) {
    used_groups_.Add(group);
    const bool changed = change();
    used_groups_.Add(group);
    return changed;
  }

  bool IsGroupFree(uint64_t group) {
    if ((group + 1) * kGroup > size_) return false;
    uint64_t fine = ReadCoarse(group * kGroup) ^ LowBits(kGroup);
    for (; fine != 0; fine &= fine - 1) {
      if (ReadFine(group * kGroup + std::countr_zero(fine)) != kAllFree) return false;
    }
    return true;
  }

  void NoteGroupFree(uint64_t group) {
    used_groups_.Remove(group, [&] { return IsGroupFree(group); });
  }

  // Where the free cells just before `word` begin.
  uint64_t BeginBefore(uint64_t word) {
    if (word == 0) return 0;
    const uint64_t used = Read(word - 1) ^ kAllFree;
    return used != 0 ? (word - 1) * kWidth + std::bit_width(used) : WalkDown(word - 1);
  }

  // The first cell in use after `word`.
  uint64_t EndAfter(uint64_t word) {
    if (word + 1 == size_) return WalkUp(size_);
    const uint64_t used = Read(word + 1) ^ kAllFree;
    return used != 0 ? (word + 1) * kWidth + std::countr_zero(used) : WalkUp(word + 2);
  }

  // These two cross free words to the first cell in use. A long walk drops the groups that it has
  // crossed from the tree, so that the next one jumps over them.
  [[gnu::noinline]] uint64_t WalkDown(const uint64_t from) {
    for (uint64_t word = from, steps = 0, trace = 0; word > 0; ++steps) {
      if (steps >= Machine::kStepsBeforeGroupTree && word % kGroup == 0) {
        if (from - word >= kGroup) NoteGroupFree(word / kGroup);
        const uint64_t group = used_groups_.Previous(word / kGroup, trace);
        if (group == kNoKey) break;
        word = (group + 1) * kGroup;
      }
      const uint64_t below = word - 1;
      if (const uint64_t run = std::countl_one(ReadCoarse(below) << (63 - below % kGroup))) {
        word -= run;
        continue;
      }
      const uint64_t used = ReadFine(below) ^ kAllFree;
      if (used != 0) return below * kWidth + std::bit_width(used);
      word = below;
    }
    return 0;
  }

  [[gnu::noinline]] uint64_t WalkUp(const uint64_t from) {
    for (uint64_t word = from, steps = 0, trace = 0; word < size_; ++steps) {
      if (steps >= Machine::kStepsBeforeGroupTree && word % kGroup == 0) {
        if (word - from >= kGroup) NoteGroupFree(word / kGroup - 1);
        const uint64_t group = used_groups_.Next(word / kGroup, trace);
        if (group != kNoKey) word = group * kGroup;
      }
      if (const uint64_t run = std::countr_one(ReadCoarse(word) >> (word % kGroup))) {
        word += run;
        continue;
      }
      const uint64_t used = ReadFine(word) ^ kAllFree;
      if (used != 0) return word * kWidth + std::countr_zero(used);
      ++word;
    }
    Suspect(size_ - 1);
    return size_ * kWidth;
  }

  uint64_t* fine_;
  uint64_t* coarse_;
  uint64_t size_;
  std::atomic<uint64_t> suspect_ = kNoKey;
  HintTree<Machine> used_groups_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_MAP_H_
