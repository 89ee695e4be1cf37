// The allocator of allocator.h, for one Machine (see words.h).
//
// Like a word of the free map, the cursor has no ABA problem: its value alone says that all from
// there up is unused, so a swap that succeeds is right. The capacity only rises while the region is
// shared, and only over what is already backed, so a value read earlier is always safe to use.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_FOR_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_FOR_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <utility>

#include "runtime/offset/internal/allocator/allocator.h"
#include "runtime/offset/internal/allocator/discard_map.h"
#include "runtime/offset/internal/allocator/free_segments.h"
#include "runtime/offset/internal/allocator/words.h"

namespace coppice::offset_internal {

template <class Machine>
class AllocatorFor final : public Allocator {
 public:
  explicit AllocatorFor(const AllocatorParts& parts)
      : cursor_(*parts.cursor),
        discarded_(*parts.discarded),
        capacity_(parts.capacity),
        max_cells_(parts.stages.back().cells),
        min_segment_cells_(parts.min_segment_cells),
        recycling_(parts.recycling),
        max_retries_(parts.max_retries),
        trusted_cells_(parts.trusted_cells),
        discards_(parts.discard_map) {
    for (size_t i = 0; recycles() && i < parts.stages.size(); ++i) {
      stages_[i].emplace(parts.fine_map, parts.coarse_map, parts.stages[i].hints,
                         parts.stages[i].cells);
    }
  }

  Grant Allocate(const Request& request) override {
    const uint64_t cursor = LoadCursor();
    const Cells block = request.PlaceAt(cursor);
    const uint64_t trusted = trusted_cells_.load(std::memory_order_relaxed);
    if (cursor > trusted || block.end > trusted || block.begin != cursor) {
      return AllocateSlowly(request);
    }
    if (MoveCursor(cursor, block.end)) return {Outcome::kOk, cursor};
    return Persist(request, Outcome::kContended);
  }

  // `Allocate` without the repair of the hints before it fails.
  Grant AllocateByHints(const Request& request, uint32_t races_lost = 0) {
    uint64_t last_trace = kNoKey;
    int empty_searches = 0;
    while (true) {
      uint64_t trace = 0;
      const Grant grant = Try(request, trace);
      if (grant.outcome == Outcome::kContended) {
        if (races_lost == max_retries_) return grant;
        Machine::BackOff(races_lost++);
        continue;
      }
      // A segment can move behind a search's back, so believe only two searches that agree.
      if (grant.outcome != Outcome::kFull || trace == last_trace) return grant;
      if (++empty_searches == kMaxEmptySearches) return grant;
      last_trace = trace;
    }
  }

  Grant AllocateOrGrow(const Request& request, Reserver reserve) override {
    return GrowUntil([&] { return Allocate(request); }, request, reserve);
  }

  // Grows the region for `request` each time that `allocate` finds it full.
  template <class Attempt>
  Grant GrowUntil(Attempt allocate, const Request& request, Reserver reserve) {
    for (uint64_t capacity = LoadCapacity();;) {
      const Grant grant = allocate();
      if (grant.outcome != Outcome::kFull) return grant;
      const uint64_t cursor = std::min(LoadCursor(), max_cells_);
      const uint64_t start = recycles() ? Present().map().SegmentBegin(cursor) : cursor;
      const uint64_t needed = request.PlaceAt(start).end;
      // If another process has made room since the search began, search again.
      const uint64_t searched = std::exchange(capacity, LoadCapacity());
      if (capacity != searched || needed <= CellsIn(capacity)) continue;
      const uint64_t grown = needed <= max_cells_ ? reserve(needed) : 0;
      if (grown != 0) ChangeCapacity(capacity, grown);
      capacity = LoadCapacity();
      if (capacity == searched) return grant;
    }
  }

  bool ChangeCapacity(uint64_t from, uint64_t to) override {
    Segments* const entered = recycles() && &StageFor(CellsIn(from)) != &StageFor(CellsIn(to))
                                  ? &StageFor(CellsIn(to))
                                  : nullptr;
    if (entered != nullptr) entered->map().DistrustAllGroups();
    if (!Machine::Replace(*capacity_, SealField(from), SealField(to))) return false;
    // What changes from here on is listed by whoever changes it; see `ListInLaterStages`. If we are
    // killed now, the next search that fails lists the rest.
    if (entered != nullptr) entered->RepairHints({0, std::min(LoadCursor(), entered->cells())});
    return true;
  }

  Outcome Free(Cells block) override {
    const uint64_t discarded = UnsealField(Machine::Load(discarded_));
    const uint64_t cursor = LoadCursor();
    if (cursor > LoadCells()) return Outcome::kDamaged;
    if (block.end > cursor) return Outcome::kNotAllocated;
    if (discarded != 0 && discards_.Any(block)) return Outcome::kAlreadyDiscarded;
    Segments* const segments = recycles() ? &Present() : nullptr;
    if (segments != nullptr) {
      const bool any_free = segments->map().AnyFree(block);
      if (IsDamaged(*segments)) return Outcome::kDamaged;
      if (any_free) return Outcome::kNotAllocated;
    }
    if (block.end == cursor) {
      if (MoveCursor(cursor, block.begin)) {
        const bool suspect = segments != nullptr && segments->map().IsFree(block.begin);
        return suspect ? UndoSecondFree(block) : Outcome::kOk;
      }
      if (LoadCursor() < block.end) return Outcome::kNotAllocated;
    }
    if (segments != nullptr && block.length() >= min_segment_cells_) {
      if (!Release(*segments, block)) return Outcome::kNotAllocated;
      return LoadCursor() < block.end ? UndoSecondFree(block) : Outcome::kOk;
    }
    // A discard map that other handles do not share can miss a second free, but the count still
    // stays within what is possible.
    if (discarded + block.length() > cursor) return Outcome::kNotAllocated;
    if (!discards_.Mark(block)) return Outcome::kAlreadyDiscarded;
    CountDiscarded(block);
    return Outcome::kOk;
  }

  bool IsAllocated(Cells block) override {
    return block.end <= std::min(LoadCursor(), max_cells_) &&
           !(recycles() && Present().map().AnyFree(block));
  }

  Outcome DiscardFreeSegments() override {
    return Survey([&](Cells segment) {
      if (Claim(Present(), segment)) Discard(segment);
    });
  }

  uint64_t discarded_here() const override {
    return discarded_here_.load(std::memory_order_relaxed);
  }

  Outcome Survey(absl::FunctionRef<void(Cells)> visit) override {
    if (const uint64_t cursor = LoadCursor(); cursor > LoadCells()) return Outcome::kDamaged;
    if (!recycles()) return Outcome::kOk;
    Segments& segments = Present();
    segments.map().Survey([&](Cells segment) {
      if (segment.end <= std::min(LoadCursor(), max_cells_)) return visit(segment);
      segments.map().SuspectCell(segment.end - 1);
    });
    return IsDamaged(segments) ? Outcome::kDamaged : Outcome::kOk;
  }

  void StartIndex() override {
    if (recycles()) Present().map().DistrustAllGroups();
  }

  void AddSegment(Cells segment) override { Release(Present(), segment); }

  Outcome LowerCursor(Cells segment) override {
    const bool lowered = Claim(Present(), segment) && MoveCursor(segment.end, segment.begin);
    return lowered ? Outcome::kOk : Outcome::kDamaged;
  }

  void Clear() override {
    // The cursor goes last, so that it stays above every free cell.
    if (recycles()) Present().map().Reset();
    if constexpr (kGrows) discards_.Reset(LoadCells());  // Version 1's is no part of the region.
    Machine::Store(discarded_, SealField(0));
    Machine::Store(cursor_, SealField(0));
  }

 private:
  using Clock = std::chrono::steady_clock;
  using Segments = FreeSegments<Machine>;

  static constexpr bool kGrows = Machine::kMaxStages > 1;
  static constexpr int kMaxEmptySearches = 8;
  static constexpr int kTimePerRepair = 16;
  static constexpr uint64_t kCellsInspectedAhead = 16384;

  bool recycles() const { return recycling_ != Recycling::kNone; }
  uint64_t LoadCursor() { return UnsealField(Machine::Load(cursor_)); }
  bool MoveCursor(uint64_t from, uint64_t to) {
    return Machine::Replace(cursor_, SealField(from), SealField(to));
  }

  // The capacity in bytes, and in cells. Load the cursor first, or it may be beyond them.
  uint64_t LoadCapacity() { return UnsealField(Machine::Load(*capacity_)); }
  uint64_t LoadCells() {
    if constexpr (!kGrows) return max_cells_;
    const uint64_t capacity = LoadCapacity();
    return capacity <= max_cells_ * kCellSize ? CellsIn(capacity) : 0;  // 0 shows as damage.
  }

  Segments& StageFor(uint64_t cells) {
    int stage = 0;
    while (stages_[stage]->cells() < cells) ++stage;
    return *stages_[stage];
  }

  // The stage of the capacity as it is now. The region must recycle.
  Segments& Present() {
    if constexpr (!kGrows) return *stages_[0];
    Segments* const last = last_stage_.load(std::memory_order_relaxed);
    return last != nullptr && IsPresent(*last) ? *last : FindPresent();
  }
  bool IsPresent(const Segments& stage) {
    return !kGrows || LoadCapacity() <= stage.cells() * kCellSize;
  }
  [[gnu::noinline]] Segments& FindPresent() {
    Segments& stage = StageFor(LoadCells());
    last_stage_.store(&stage, std::memory_order_relaxed);
    return stage;
  }

  // These two change the map, and list the result in `stage` and in any that has begun since.
  bool Claim(Segments& stage, Cells block) {
    const bool claimed = stage.Claim(block);
    if (!IsPresent(stage)) ListInLaterStages(&stage, block);
    return claimed;
  }
  [[gnu::noinline, gnu::flatten]] bool Release(Segments& stage, Cells block) {
    const bool released = stage.Release(block);
    if (!IsPresent(stage)) ListInLaterStages(&stage, block);
    return released;
  }

  // Whoever began a stage may have read the map before we changed `block` in it.
  [[gnu::noinline]] void ListInLaterStages(Segments* listed, Cells block) {
    for (Segments* stage; (stage = &Present()) != listed; listed = stage) {
      stage->RepairHints({block.begin - (block.begin > 0 ? 1 : 0), block.end + 1});
    }
  }

  // Whether the word that the map last suspected is damaged. It may only have been changing, and a
  // `Clear` through any handle mends it.
  bool IsDamaged(Segments& stage) { return stage.map().has_suspect() && ExamineSuspect(stage); }
  [[gnu::noinline]] bool ExamineSuspect(Segments& stage) {
    return stage.map().ExamineSuspect([&] { return LoadCursor(); });
  }

  // Of two racing frees of one block, one may lower the cursor while the other marks the cells
  // free. Each looks for the other's work afterwards, and the one that takes the marks back fails.
  [[gnu::noinline]] Outcome UndoSecondFree(Cells block) {
    while (LoadCursor() < block.end) {
      Segments& stage = Present();
      if (stage.map().SegmentEnd(block.begin) < block.end) break;
      if (Claim(stage, block)) {
        if (LoadCursor() < block.end) return Outcome::kNotAllocated;
        Release(stage, block);  // Others have allocated and freed the cells since, as they may.
        break;
      }
      if (IsDamaged(stage)) return Outcome::kDamaged;
    }
    return Outcome::kOk;
  }

  void CountDiscarded(Cells block) {
    Machine::Add(discarded_, Seal(block.length()));
    discarded_here_.fetch_add(block.length(), std::memory_order_relaxed);
  }
  void Discard(Cells block) {
    discards_.Mark(block);
    CountDiscarded(block);
  }

  [[gnu::noinline]] Grant AllocateSlowly(const Request& request) {
    uint64_t trace = 0;
    const Grant grant = Try(request, trace);
    return grant.outcome == Outcome::kOk ? grant : Persist(request, grant.outcome);
  }

  [[gnu::noinline]] Grant Persist(const Request& request, Outcome first) {
    uint32_t races_lost = 0;
    if (first == Outcome::kContended) {
      if (max_retries_ == 0) return {first};
      Machine::BackOff(races_lost++);
    }
    const Grant grant = AllocateByHints(request, races_lost);
    if (grant.outcome == Outcome::kOk || grant.outcome == Outcome::kDamaged) return grant;
    return RepairHintsIfDue() ? AllocateByHints(request) : grant;
  }

  // A failure is checked against the whole map, unless failures come so fast that it would take
  // more than a small share of the time. A stage's first failure always is.
  bool RepairHintsIfDue() {
    if (!recycles()) return false;
    Segments& stage = Present();
    const Clock::time_point start = Clock::now();
    if (last_repaired_.exchange(&stage, std::memory_order_relaxed) == &stage &&
        start < next_repair_.load(std::memory_order_relaxed)) {
      return false;
    }
    stage.RepairHints({0, std::min(LoadCursor(), stage.cells())});
    next_repair_.store(start + (Clock::now() - start) * kTimePerRepair, std::memory_order_relaxed);
    return true;
  }

  [[gnu::always_inline]] Grant Try(const Request& request, uint64_t& trace) {
    const uint64_t cursor = LoadCursor();
    const uint64_t cells = LoadCells();
    if (cursor > cells || cells == 0) return {Outcome::kDamaged};
    const Cells block = request.PlaceAt(cursor);
    if (block.end <= cells) return TryCursor(block, cursor, cells);
    if (!recycles()) return {Outcome::kFull};
    return TryFreeSegments(request, cursor, cells, trace);
  }

  [[gnu::noinline]] Grant TryCursor(Cells block, uint64_t cursor, uint64_t cells) {
    const Outcome outcome = RaiseCursor(cursor, block.end, cells);
    if (outcome != Outcome::kOk) return {outcome};
    const Cells padding = {cursor, block.begin};
    if (padding.empty()) return {outcome, block.begin};
    if (recycles() && padding.length() >= min_segment_cells_) {
      Release(Present(), padding);
    } else {
      Discard(padding);
    }
    return {outcome, block.begin};
  }

  // A file that was copied while it was written can have free cells above its cursor, which would
  // be handed out twice. So the cursor only enters cells that this handle has found unmarked.
  Outcome RaiseCursor(uint64_t from, uint64_t to, uint64_t cells) {
    const uint64_t trusted = trusted_cells_.load(std::memory_order_relaxed);
    if (to > trusted) {
      const Cells ahead = {std::max(from, trusted), std::min(cells, to + kCellsInspectedAhead)};
      if (recycles()) {
        Segments& stage = Present();
        const bool marked = stage.map().SuspectAnyFree(ahead);
        if (IsDamaged(stage)) return Outcome::kDamaged;
        if (marked) return Outcome::kContended;  // The cursor has moved on.
      }
      trusted_cells_.store(ahead.end, std::memory_order_relaxed);
    }
    return MoveCursor(from, to) ? Outcome::kOk : Outcome::kContended;
  }

  [[gnu::noinline, gnu::flatten]] Grant TryFreeSegments(const Request& request, uint64_t cursor,
                                                        uint64_t cells, uint64_t& trace) {
    Segments& stage = Present();
    if (request.length > stage.cells()) return {Outcome::kFull};
    const Cells block = recycling_ == Recycling::kBestFit ? stage.FindBestFit(request, trace)
                                                          : stage.FindLargest(request, trace);
    if (IsDamaged(stage)) return {Outcome::kDamaged};
    if (block.empty()) {
      trace += Seal(cursor);
      return TryAcrossCursor(stage, request, cursor, cells);
    }
    if (!Claim(stage, block)) return {Outcome::kContended};
    // The cursor cannot pass a block that we hold, so only a damaged map has one above it.
    return {block.end > LoadCursor() ? Outcome::kDamaged : Outcome::kOk, block.begin};
  }

  // Joins the segment that ends at the cursor to the space above it. Doing so only on demand means
  // that `Free` never holds a segment, where a kill would lose it.
  [[gnu::noinline]] Grant TryAcrossCursor(Segments& stage, const Request& request, uint64_t cursor,
                                          uint64_t cells) {
    const Cells block = request.PlaceAt(stage.map().SegmentBegin(cursor));
    if (block.end > cells) return {Outcome::kFull};
    const Cells below = {block.begin, std::min(block.end, cursor)};
    if (!Claim(stage, below)) return {Outcome::kContended};
    const Outcome outcome = below == block ? Outcome::kOk : RaiseCursor(cursor, block.end, cells);
    if (outcome != Outcome::kOk) Release(stage, below);
    return {outcome, block.begin};
  }

  uint64_t& cursor_;
  uint64_t& discarded_;
  uint64_t* const capacity_;
  const uint64_t max_cells_;
  const uint64_t min_segment_cells_;
  const Recycling recycling_;
  const uint32_t max_retries_;
  std::atomic<uint64_t> trusted_cells_;
  std::atomic<Segments*> last_stage_ = nullptr;
  DiscardMap<Machine> discards_;
  std::optional<Segments> stages_[Machine::kMaxStages];
  std::atomic<uint64_t> discarded_here_ = 0;
  std::atomic<Segments*> last_repaired_ = nullptr;
  std::atomic<Clock::time_point> next_repair_ = Clock::time_point::min();
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_ALLOCATOR_FOR_H_
