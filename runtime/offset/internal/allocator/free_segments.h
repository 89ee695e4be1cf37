// The free segments, searchable by size: the free map, and a hint tree of its segments' keys.
//
// To list a segment is to add its key. Whoever changes the map then lists the segments that it sees
// there, so the last to touch a segment lists it as it is. Nobody removes the old key at that time.
// A search checks each key against the map and drops the stale ones, having first listed whatever
// lies in that place now: that finishes the work of a process that stopped halfway, and is why
// nobody has to wait for one.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_SEGMENTS_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_SEGMENTS_H_

#include <cstdint>

#include "runtime/offset/internal/allocator/allocator.h"
#include "runtime/offset/internal/allocator/free_map.h"
#include "runtime/offset/internal/allocator/hint_tree.h"
#include "runtime/offset/internal/allocator/segment_keys.h"

namespace coppice::offset_internal {

template <class Machine>
class FreeSegments {
 public:
  // The hints are the map's tree of groups, and then the tree of segments.
  static constexpr uint64_t HintWords(uint64_t cells) {
    return FreeMap<Machine>::TreeWords(cells) + Tree::WordsFor(Keys(cells).size());
  }

  FreeSegments(uint64_t* fine_map, uint64_t* coarse_map, uint64_t* hints, uint64_t cells)
      : cells_(cells),
        keys_(cells),
        map_(fine_map, coarse_map, hints, cells),
        hints_(hints + FreeMap<Machine>::TreeWords(cells), keys_.size()) {}

  uint64_t cells() const { return cells_; }
  FreeMap<Machine>& map() { return map_; }

  // Frees a block that the caller owns. Returns false if it finds that the caller does not.
  bool Release(Cells block) {
    if (!map_.Release(block)) [[unlikely]] {
      ListAll(block);
      return false;
    }
    List({map_.SegmentBegin(block.begin), map_.SegmentEnd(block.begin)});
    return true;
  }

  // Takes all of `block`, or none of it.
  bool Claim(Cells block) {
    const uint64_t reached = map_.Claim(block);
    if (reached != block.end) [[unlikely]] {
      if (reached != block.begin) map_.Release({block.begin, reached});
      ListAll(block);
      return false;
    }
    List({block.end, map_.SegmentEnd(block.end)});
    List({map_.SegmentBegin(block.begin), block.begin});
    return true;
  }

  // These two return a block that was free a moment ago, or an empty one. See HintTree::Next for
  // `trace`.
  Cells FindBestFit(const Request& request, uint64_t& trace) {
    const uint64_t first = keys_.FirstKey(Keys::ClassOf(request.length));
    const uint64_t sure =
        keys_.FirstKey(Keys::ClassOfAtLeast(request.length + request.alignment_mask));
    // Segments with keys below `sure` may be too short. Try a few, and the rest as a last resort.
    uint64_t untried = sure;
    int misses = 0;
    for (uint64_t key = first; (key = hints_.Next(key, trace)) != kNoKey;) {
      const Cells block = Probe(key++, request, misses);
      if (!block.empty()) return block;
      if (key < sure && misses >= kMissesBeforeLargerClass) {
        untried = key;
        key = sure;
      }
    }
    for (uint64_t key = untried; key < sure && (key = hints_.Next(key, trace)) < sure;) {
      const Cells block = Probe(key++, request, misses);
      if (!block.empty()) return block;
    }
    return {};
  }

  Cells FindLargest(const Request& request, uint64_t& trace) {
    const uint64_t first = keys_.FirstKey(Keys::ClassOf(request.length));
    int misses = 0;
    for (uint64_t key = keys_.size();
         (key = hints_.Previous(key, trace)) != kNoKey && key >= first;) {
      const Cells block = Probe(key, request, misses);
      if (!block.empty()) return block;
    }
    return {};
  }

  // Restores any hint in `range` that a kill, a power cut, damage or a new stage has lost.
  [[gnu::noinline]] void RepairHints(Cells range) {
    map_.RepairHints(range);
    ListAll(range);
  }

 private:
  using Keys = SegmentKeys<Machine>;
  using Tree = HintTree<Machine>;

  static constexpr int kMissesBeforeLargerClass = 2;

  void List(Cells segment) {
    if (!segment.empty() && InBounds(segment)) hints_.Add(keys_.KeyOf(segment));
  }

  [[gnu::noinline]] void ListAll(Cells range) {
    map_.FindSegment(range, [&](Cells segment) {
      List(segment);
      return false;
    });
  }

  bool InBounds(Cells segment) {
    if (segment.end <= cells_) [[likely]] {
      return true;
    }
    map_.SuspectCell(segment.end - 1);
    return false;
  }

  // Looks for room in the segments that have `key`. Counts a miss if they are all too short.
  Cells Probe(uint64_t key, const Request& request, int& misses) {
    const Cells place = keys_.PlaceOf(key);
    Cells block = {};
    const bool fits = map_.FindSegment(place, [&](Cells segment) {
      if (keys_.KeyOf(segment) != key || !InBounds(segment)) return false;
      block = request.PlaceAt(segment.begin);
      return block.end <= segment.end;
    });
    if (fits) return block;
    if (block.empty()) {
      Unlist(key, place);
    } else {
      ++misses;
    }
    return {};
  }

  [[gnu::noinline, gnu::flatten]] void Unlist(uint64_t key, Cells place) {
    hints_.Remove(key, [&] { return RelistPlace(key, place); });
  }

  // Lists the segments in `place` under their own keys. Returns whether none needs `key`.
  bool RelistPlace(uint64_t key, Cells place) {
    const bool needed = map_.FindSegment(place, [&](Cells segment) {
      if (!InBounds(segment)) return true;
      const uint64_t own = keys_.KeyOf(segment);
      // Adding a key that is already there would confirm its word. If that is the word from which
      // we are removing `key`, the removal would fail every time.
      if (!Tree::SameLeaf(own, key) || !hints_.Contains(own)) hints_.Add(own);
      return own == key;
    });
    return !needed && !map_.has_suspect();
  }

  uint64_t cells_;
  Keys keys_;
  FreeMap<Machine> map_;
  Tree hints_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_FREE_SEGMENTS_H_
