// Which cells are free: one bit for each, kept apart from the data.
//
// The map alone decides who owns a cell: whoever cleared its bit. A word's value says all there
// is to know about its cells, so a swap that succeeds is right whatever happened meanwhile, and
// there is no ABA problem. A free segment is a run of set bits, so neighbours merge by themselves
// and nobody ever holds more than the block that they asked for.
//
// To cross long segments quickly, a hint tree lists the groups of words that have a cell in use.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_FREE_MAP_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_FREE_MAP_H_

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "runtime/offset/internal/hint_tree.h"
#include "runtime/offset/internal/words.h"

namespace coppice::offset_internal {

// The cells from `begin` up to, but not including, `end`.
struct Cells {
  uint64_t begin;
  uint64_t end;

  uint64_t length() const { return end - begin; }
  bool empty() const { return begin == end; }
  bool operator==(const Cells&) const = default;
};

template <class Machine>
class FreeMap {
 public:
  // There is always a cell past the last, never free, at which every segment stops.
  static constexpr uint64_t MapWords(uint64_t cells) { return cells / kWidth + 1; }
  static constexpr uint64_t Groups(uint64_t cells) { return DivideUp(MapWords(cells), kGroup); }
  static constexpr uint64_t WordsFor(uint64_t cells) {
    return MapWords(cells) + HintTree<Machine>::WordsFor(Groups(cells));
  }

  FreeMap(uint64_t* words, uint64_t cells)
      : words_(words), size_(MapWords(cells)), used_groups_(words + size_, Groups(cells)) {}

  // Whether this view has met a broken word. Such a word reads as all in use and never changes.
  bool damaged() const { return damaged_.load(std::memory_order_relaxed); }
  void SetDamaged() { damaged_.store(true, std::memory_order_relaxed); }

  // Makes no cell free. The map must be quiet.
  void Reset() {
    used_groups_.Fill();
    for (uint64_t word = 0; word < size_; ++word) {
      if (Machine::Load(words_[word]) != 0) Machine::Store(words_[word], 0);
    }
    damaged_.store(false, std::memory_order_relaxed);
  }

  // Works the group hints out afresh, as far as `end`.
  void RepairHints(uint64_t end) {
    for (uint64_t group = 0; group <= end / kWidth / kGroup; ++group) {
      if (!IsGroupFree(group)) used_groups_.Add(group);
    }
  }
  void ForgetHints() { used_groups_.Fill(); }

  bool AnyFree(Cells cells) {
    const Span span(cells);
    uint64_t mask = span.first_mask;
    uint64_t free = 0;
    for (uint64_t word = span.first; word < span.last; ++word, mask = kAllFree) {
      free |= Read(word) & mask;
    }
    return (free | (Read(span.last) & mask & span.last_mask)) != 0;
  }

  // Frees cells that the caller owns. It cannot fail, and never retries. It goes downwards, so
  // whoever cuts into the cells meanwhile sees all that lies above the cut.
  void Release(Cells cells) {
    const Span span(cells);
    uint64_t mask = span.last_mask;
    if (span.first != span.last) {
      Machine::Add(words_[span.last], Seal(mask));
      for (uint64_t word = span.last - 1; word > span.first; --word) {
        Machine::Store(words_[word], Seal(kAllFree));
      }
      mask = kAllFree;
    }
    Machine::Add(words_[span.first], Seal(mask & span.first_mask));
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
      for (uint64_t bits = Read(word); bits != 0;) {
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
  static constexpr uint64_t kWidth = Machine::kCellsPerWord;
  static constexpr uint64_t kGroup = Machine::kWordsPerGroup;
  static constexpr uint64_t kAllFree = (uint64_t{1} << kWidth) - 1;

  static uint64_t LowBits(uint64_t count) { return (uint64_t{1} << count) - 1; }

  // The words that some cells lie in, and their bits in the outer two.
  struct Span {
    explicit Span(Cells cells)
        : first(cells.begin / kWidth),
          last((cells.end - 1) / kWidth),
          first_mask(kAllFree & ~LowBits(cells.begin - first * kWidth)),
          last_mask(LowBits(cells.end - last * kWidth)) {}

    uint64_t first, last, first_mask, last_mask;
  };

  uint64_t Read(uint64_t word) {
    const uint64_t bits = Unseal(Machine::Load(words_[word]));
    if (bits <= kAllFree) [[likely]] {
      return bits;
    }
    SetDamaged();
    return 0;
  }

  bool ClaimInWord(uint64_t word, uint64_t mask) {
    const uint64_t bits = Read(word);
    if ((bits & mask) != mask) {
      used_groups_.Add(word / kGroup);  // In case a wrong hint led here.
      return false;
    }
    if (bits != kAllFree) return Machine::Replace(words_[word], Seal(bits), Seal(bits - mask));
    return ChangeGroup(word / kGroup, [&] {
      return Machine::Replace(words_[word], Seal(bits), Seal(bits - mask));
    });
  }

  // Returns the first word that it did not get.
  uint64_t ClaimWholeWords(uint64_t word, uint64_t end) {
    const auto claim_in_group = [&] {
      const uint64_t stop = std::min(end, RoundUp(word + 1, kGroup));
      while (word < stop && Machine::Replace(words_[word], Seal(kAllFree), 0)) ++word;
      return word == stop;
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
    for (uint64_t word = group * kGroup; word < (group + 1) * kGroup; ++word) {
      if (word >= size_ || Read(word) != kAllFree) return false;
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

  [[gnu::noinline]] uint64_t WalkDown(uint64_t word) {
    for (uint64_t crossed = 0, trace = 0; word > 0; --word, ++crossed) {
      if (word % kGroup == 0 && crossed >= kGroup / 2) {
        if (crossed >= kGroup) NoteGroupFree(word / kGroup);
        const uint64_t group = used_groups_.Previous(word / kGroup, trace);
        if (group == kNoKey) break;
        word = (group + 1) * kGroup;
      }
      const uint64_t used = Read(word - 1) ^ kAllFree;
      if (used != 0) return (word - 1) * kWidth + std::bit_width(used);
    }
    return 0;
  }

  [[gnu::noinline]] uint64_t WalkUp(uint64_t word) {
    for (uint64_t crossed = 0, trace = 0; word < size_; ++word, ++crossed) {
      if (word % kGroup == 0 && crossed >= kGroup / 2) {
        if (crossed >= kGroup) NoteGroupFree(word / kGroup - 1);
        const uint64_t group = used_groups_.Next(word / kGroup, trace);
        if (group != kNoKey) word = group * kGroup;
      }
      const uint64_t used = Read(word) ^ kAllFree;
      if (used != 0) return word * kWidth + std::countr_zero(used);
    }
    SetDamaged();
    return size_ * kWidth;
  }

  uint64_t* words_;
  uint64_t size_;
  std::atomic<bool> damaged_ = false;
  HintTree<Machine> used_groups_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_FREE_MAP_H_
