// A lock-free ordered set of integers that may hold too much, but never loses a key in use.
//
// It is a tree of bitmaps: a bit above the leaves says that the word below it may have bits set.
// A key stands for a fact kept elsewhere. Whoever makes the fact true then calls `Add`; whoever
// finds it false may call `Remove`. The two meet on each word's `confirmed` flag:
//
//   Remove: clear the flag, check the fact again, then clear the bit if the word has not changed.
//   Add:    make the fact true, then set the bit and the flag unless both are set.
//
// So either the remover sees the fact, or the adder spoils the remover's swap. A version in the
// word keeps that so when a second remover clears the flag again. A process may stop for good
// between any two steps. Any contents are safe to walk: damage only adds or hides keys.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_HINT_TREE_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_HINT_TREE_H_

#include <algorithm>
#include <bit>
#include <cstdint>

#include "runtime/offset/internal/allocator/words.h"

namespace coppice::offset_internal {

inline constexpr uint64_t kNoKey = ~uint64_t{0};

template <class Machine>
class HintTree {
 public:
  static constexpr uint64_t WordsFor(uint64_t keys) {
    const uint64_t words = DivideUp(keys, kFanOut);
    return words <= 1 ? 1 : words + WordsFor(words);
  }

  static bool SameLeaf(uint64_t a, uint64_t b) { return a / kFanOut == b / kFanOut; }

  // A view of `WordsFor(keys)` words, leaves first. All zeros is the empty set.
  HintTree(uint64_t* words, uint64_t keys) {
    do {
      levels_[height_++] = {words, keys};
      keys = DivideUp(keys, kFanOut);
      words += keys;
    } while (keys > 1);
  }

  void AddAll() {
    for (int level = 0; level < height_; ++level) {
      for (uint64_t key = 0; key < levels_[level].keys; key += kFanOut) {
        const uint64_t count = std::min(kFanOut, levels_[level].keys - key);
        Machine::Or(WordOf(level, key), kConfirmed | ((uint64_t{1} << count) - 1));
      }
    }
  }

  bool Contains(uint64_t key) { return (Machine::Load(WordOf(0, key)) & BitOf(key)) != 0; }

  // Goes all the way up even if the key is there, as whoever put it there may have been killed.
  void Add(uint64_t key) {
    for (int level = 0, height = height_; level < height; ++level, key /= kFanOut) {
      uint64_t& word = WordOf(level, key);
      const uint64_t wanted = BitOf(key) | kConfirmed;
      if ((Machine::Load(word) & wanted) != wanted) Machine::Or(word, wanted);
    }
  }

  // Removes `key` if `is_stale()` and nobody interferes. It never retries.
  template <class Predicate>
  void Remove(uint64_t key, Predicate is_stale) {
    if (ClearBit(0, key, is_stale)) Prune(1, key / kFanOut);
  }

  // The least key at or above `key`, or kNoKey.
  //
  // A walk can miss a key that is added behind it. To let the caller notice, the value of each word
  // that it reads is added to `trace`. An `Add` sets bits and a `Remove` raises the version, so a
  // word never returns to an earlier value: two walks with equal traces found the tree unchanged.
  uint64_t Next(uint64_t key, uint64_t& trace) {
    for (int level = 0; key < levels_[level].keys;) {
      const uint64_t bits = Visit(level, key, trace) >> (key % kFanOut);
      if (bits == 0) {
        if (++level == height_) break;
        key = key / kFanOut + 1;
        continue;
      }
      key += std::countr_zero(bits);
      for (; key < levels_[level].keys; --level) {
        if (level == 0) return key;
        const uint64_t below = Visit(level - 1, key * kFanOut, trace);
        if (below == 0) {
          Prune(level, key++);
          break;
        }
        key = key * kFanOut + std::countr_zero(below);
      }
    }
    return kNoKey;
  }

  // The greatest key below `limit`, or kNoKey.
  uint64_t Previous(uint64_t limit, uint64_t& trace) {
    for (int level = 0; limit > 0;) {
      uint64_t key = std::min(limit, levels_[level].keys) - 1;
      const uint64_t word = Visit(level, key, trace);
      const uint64_t bits = word & (2 * BitOf(key) - 1);
      if (bits == 0) {
        if (++level == height_) break;
        limit = key / kFanOut;
        if (word == 0) Prune(level, limit);
        continue;
      }
      key = key - key % kFanOut + std::bit_width(bits) - 1;
      if (level-- == 0) return key;
      limit = (key + 1) * kFanOut;
    }
    return kNoKey;
  }

 private:
  static constexpr uint64_t kFanOut = uint64_t{1} << Machine::kFanOutBits;
  static constexpr uint64_t kKeyBits = (uint64_t{1} << kFanOut) - 1;
  static constexpr uint64_t kConfirmed = uint64_t{1} << 32;
  static constexpr uint64_t kVersionStep = uint64_t{1} << 33;
  static constexpr int kMaxHeight = 12;

  struct Level {
    uint64_t* words;
    uint64_t keys;
  };

  static uint64_t BitOf(uint64_t key) { return uint64_t{1} << (key % kFanOut); }
  uint64_t& WordOf(int level, uint64_t key) { return levels_[level].words[key / kFanOut]; }

  uint64_t Visit(int level, uint64_t key, uint64_t& trace) {
    const uint64_t word = Machine::Load(WordOf(level, key));
    trace += word;
    return word & kKeyBits;
  }

  // Does the steps of `Remove` on one word. Returns whether it cleared the word's last bit.
  template <class Predicate>
  bool ClearBit(int level, uint64_t key, Predicate is_stale) {
    uint64_t& word = WordOf(level, key);
    const uint64_t seen = Machine::Load(word);
    if ((seen & BitOf(key)) == 0) return false;
    uint64_t doubted = seen;
    if ((seen & kConfirmed) != 0) {
      doubted = seen - kConfirmed + kVersionStep;
      if (!Machine::Replace(word, seen, doubted)) return false;
    }
    const uint64_t cleared = doubted - BitOf(key) + kConfirmed;
    return is_stale() && Machine::Replace(word, doubted, cleared) && (cleared & kKeyBits) == 0;
  }

  // Clears the bit at `level` that stands for an empty word below, and so on upwards.
  [[gnu::noinline]] void Prune(int level, uint64_t key) {
    const auto is_empty = [&] {
      return (Machine::Load(levels_[level - 1].words[key]) & kKeyBits) == 0;
    };
    for (; level < height_ && ClearBit(level, key, is_empty); ++level) key /= kFanOut;
  }

  int height_ = 0;
  Level levels_[kMaxHeight] = {};
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_HINT_TREE_H_
