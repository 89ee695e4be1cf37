// One process's view of the allocator in a region: a cursor, and a free list for cells below it.
//
// Like a word of the free map, the cursor has no ABA problem: its value alone says that all from
// there up is unused, so a swap that succeeds is right.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>

#include "runtime/offset/internal/free_list.h"
#include "runtime/offset/internal/free_map.h"
#include "runtime/offset/internal/words.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

enum class Outcome { kOk, kFull, kContended, kDamaged, kNotAllocated };

struct Grant {
  Outcome outcome;
  uint64_t cell = 0;
};

struct AllocatorParts {
  uint64_t* cursor;     // A sealed field, in cells.
  uint64_t* discarded;  // A sealed field, in cells.
  uint64_t* index;      // FreeList::WordsFor(cells) words; unused under Recycling::kNone.
  uint64_t cells;
  uint64_t min_segment_cells;
  Recycling recycling;
  uint32_t max_retries;
};

template <class Machine>
class Allocator {
 public:
  explicit Allocator(const AllocatorParts& parts) : parts_(parts) {
    if (parts.recycling != Recycling::kNone) list_.emplace(parts.index, parts.cells);
  }

  // Null under Recycling::kNone.
  FreeList<Machine>* free_list() { return list_ ? &*list_ : nullptr; }

  // The request's length must be from 1 to the number of cells.
  Grant Allocate(const Request& request) {
    const Grant grant = TryOnce(request);
    return grant.outcome == Outcome::kOk ? grant : Persist(request, grant.outcome);
  }

  // `Allocate` without the repair of the hints before it fails.
  Grant AllocateByHints(const Request& request, uint32_t races_lost = 0) {
    uint64_t last_trace = kNoKey;
    int empty_searches = 0;
    while (true) {
      uint64_t trace = 0;
      const Grant grant = Try(request, trace);
      if (grant.outcome == Outcome::kContended) {
        if (races_lost == parts_.max_retries) return grant;
        Machine::BackOff(races_lost++);
        continue;
      }
      // A segment can move behind a search's back, so believe only two searches that agree.
      if (grant.outcome != Outcome::kFull || trace == last_trace) return grant;
      if (++empty_searches == kMaxEmptySearches) return grant;
      last_trace = trace;
    }
  }

  // The block must not be empty, and must lie within the cells.
  Outcome Free(Cells block) {
    const uint64_t cursor = LoadCursor();
    if (cursor > parts_.cells) return Outcome::kDamaged;
    if (block.end > cursor) return Outcome::kNotAllocated;
    if (list_) {
      const bool listed = list_->map().AnyFree(block);
      if (list_->map().damaged()) return Outcome::kDamaged;
      if (listed) return Outcome::kNotAllocated;
    }
    if (block.end != cursor || !MoveCursor(cursor, block.begin)) Recycle(block);
    return Outcome::kOk;
  }

  // Counts every free segment as discarded, but for those that others are changing.
  Outcome DiscardFreeList() {
    if (!list_) return Outcome::kOk;
    list_->map().Survey([&](Cells segment) {
      if (segment.end > parts_.cells) return list_->map().SetDamaged();
      if (list_->Claim(segment)) Discard(segment);
    });
    return list_->map().damaged() ? Outcome::kDamaged : Outcome::kOk;
  }

  // Frees everything. The region must be quiet. A kill halfway leaves it sound, as the cursor
  // stays above every free cell.
  void Clear() {
    if (list_) list_->map().Reset();
    Machine::Store(*parts_.discarded, SealField(0));
    Machine::Store(*parts_.cursor, SealField(0));
  }

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr int kMaxEmptySearches = 8;
  static constexpr int kTimePerRepair = 16;

  uint64_t LoadCursor() { return UnsealField(Machine::Load(*parts_.cursor)); }
  bool MoveCursor(uint64_t from, uint64_t to) {
    return Machine::Replace(*parts_.cursor, SealField(from), SealField(to));
  }

  void Discard(Cells block) { Machine::Add(*parts_.discarded, Seal(block.length())); }

  [[gnu::noinline, gnu::flatten]] void Recycle(Cells block) {
    if (!list_ || block.length() < parts_.min_segment_cells) return Discard(block);
    list_->Release(block);
  }

  Grant TryOnce(const Request& request) {
    uint64_t trace = 0;
    return Try(request, trace);
  }

  [[gnu::noinline]] Grant Persist(const Request& request, Outcome first) {
    uint32_t races_lost = 0;
    if (first == Outcome::kContended) {
      if (parts_.max_retries == 0) return {first};
      Machine::BackOff(races_lost++);
    }
    const Grant grant = AllocateByHints(request, races_lost);
    if (grant.outcome == Outcome::kOk || grant.outcome == Outcome::kDamaged) return grant;
    return RepairHintsIfDue() ? AllocateByHints(request) : grant;
  }

  // A failure is checked against the whole map, unless failures come so fast that it would take
  // more than a small share of the time.
  bool RepairHintsIfDue() {
    if (!list_) return false;
    const Clock::time_point start = Clock::now();
    if (start < next_repair_.load(std::memory_order_relaxed)) return false;
    list_->RepairHints(std::min(LoadCursor(), parts_.cells));
    next_repair_.store(start + (Clock::now() - start) * kTimePerRepair, std::memory_order_relaxed);
    return true;
  }

  [[gnu::always_inline]] Grant Try(const Request& request, uint64_t& trace) {
    const uint64_t cursor = LoadCursor();
    if (cursor > parts_.cells) return {Outcome::kDamaged};
    const Cells block = request.PlaceAt(cursor);
    if (block.end > parts_.cells) return TryFreeList(request, cursor, trace);
    if (!MoveCursor(cursor, block.end)) return {Outcome::kContended};
    if (block.begin != cursor) Recycle({cursor, block.begin});
    return {Outcome::kOk, block.begin};
  }

  [[gnu::noinline, gnu::flatten]] Grant TryFreeList(const Request& request, uint64_t cursor,
                                                    uint64_t& trace) {
    if (!list_) return {Outcome::kFull};
    const Cells block = parts_.recycling == Recycling::kBestFit
                            ? list_->FindBestFit(request, trace)
                            : list_->FindLargest(request, trace);
    if (list_->map().damaged()) return {Outcome::kDamaged};
    if (block.empty()) {
      trace += Seal(cursor);
      return TryAcrossCursor(request, cursor);
    }
    if (!list_->Claim(block)) return {Outcome::kContended};
    // No cell above the cursor is ever listed, and the cursor cannot pass a block that we hold.
    if (block.end > LoadCursor()) list_->map().SetDamaged();
    return {list_->map().damaged() ? Outcome::kDamaged : Outcome::kOk, block.begin};
  }

  // Joins the segment that ends at the cursor to the space above it. Doing so only on demand means
  // that `Free` never holds a segment, where a kill would lose it.
  [[gnu::noinline]] Grant TryAcrossCursor(const Request& request, uint64_t cursor) {
    const Cells block = request.PlaceAt(list_->map().SegmentBegin(cursor));
    if (block.end > parts_.cells) return {Outcome::kFull};
    const Cells listed = {block.begin, std::min(block.end, cursor)};
    if (!list_->Claim(listed)) return {Outcome::kContended};
    if (listed == block || MoveCursor(cursor, block.end)) return {Outcome::kOk, block.begin};
    list_->Release(listed);
    return {Outcome::kContended};
  }

  AllocatorParts parts_;
  std::optional<FreeList<Machine>> list_;
  std::atomic<Clock::time_point> next_repair_ = Clock::time_point::min();
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_H_
