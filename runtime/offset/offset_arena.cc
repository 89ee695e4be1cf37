#include "runtime/offset/offset_arena.h"

#include <algorithm>
#include <bit>
#include <optional>

#include "absl/strings/str_cat.h"
#include "runtime/internal/tsan.h"
#include "runtime/offset/internal/allocator.h"
#include "runtime/offset/internal/region.h"

namespace coppice {
namespace {

using offset_internal::Allocator;
using offset_internal::AtomicMachine;
using offset_internal::Cells;
using offset_internal::DamagedFreeList;
using offset_internal::Grant;
using offset_internal::kCellSize;
using offset_internal::Outcome;
using offset_internal::PlainMachine;
using offset_internal::Region;
using offset_internal::Request;
using offset_internal::SealField;
using offset_internal::UnsealField;

uint64_t CellsFor(uint64_t size) {
  return std::max<uint64_t>(offset_internal::DivideUp(size, kCellSize), 1);
}

uint64_t ValueOf(uint64_t& sealed) { return UnsealField(AtomicMachine::Load(sealed)); }

absl::Status ReadOnly() { return absl::FailedPreconditionError("the offset arena is read-only"); }

absl::Status WithPath(const std::string& path, const absl::Status& status) {
  if (status.ok() || path.empty()) return status;
  return absl::Status(status.code(), absl::StrCat(path, ": ", status.message()));
}

}  // namespace

// What the copies of a handle share: the region, and the allocator variant that works on it.
class OffsetArena::State : public View {
 public:
  static absl::StatusOr<OffsetArena> Make(absl::StatusOr<Region> region, const std::string& path) {
    if (!region.ok()) return WithPath(path, region.status());
    return OffsetArena(std::make_shared<State>(*std::move(region), path));
  }

  State(Region region, std::string path) : region_(std::move(region)), path_(std::move(path)) {
    Attach();
  }

  const Region& region() const { return region_; }
  absl::Status Named(const absl::Status& status) const { return WithPath(path_, status); }

  template <class Function>
  [[gnu::always_inline]] auto WithAllocator(Function function) {
    return shared_ ? function(*shared_) : function(*plain_);
  }

  [[gnu::always_inline]] absl::StatusOr<uint64_t> Allocate(uint64_t size, uint64_t alignment_mask) {
    if (size >= allocatable_below_) return AllocationError(Outcome::kFull, size);
    const Request request = {CellsFor(size), alignment_mask, data_offset_ / kCellSize};
    const Grant grant = WithAllocator([&](auto& allocator) { return allocator.Allocate(request); });
    if (grant.outcome != Outcome::kOk) return AllocationError(grant.outcome, size);
    internal::tsan::Acquire(this);
    return data_offset_ + grant.cell * kCellSize;
  }

  Outcome Free(uint64_t offset, uint64_t size) {
    if (offset == 0) return Outcome::kOk;
    if (size >= allocatable_below_ || offset < data_offset_ || offset >= end ||
        size > end - offset || offset % kCellSize != 0) {
      return Outcome::kNotAllocated;
    }
    const uint64_t cell = (offset - data_offset_) / kCellSize;
    const Cells block = {cell, cell + CellsFor(size)};
    internal::tsan::Release(this);
    return WithAllocator([&](auto& allocator) { return allocator.Free(block); });
  }

  absl::Status CheckRoot(uint64_t offset) const {
    if (region_.access().read_only) return Named(ReadOnly());
    if (offset < end) return absl::OkStatus();
    return Named(
        absl::InvalidArgumentError(absl::StrCat("root ", offset, " is outside the region")));
  }

  absl::Status Resize(uint64_t capacity) {
    const absl::Status status = region_.Resize(capacity);
    Attach();
    return Named(status);
  }

 private:
  void Attach() {
    base = region_.base();
    end = region_.layout().data_end();
    data_offset_ = region_.layout().data_offset();
    allocatable_below_ = region_.access().read_only ? 0 : region_.layout().capacity + 1;
    if (region_.access().single_thread) {
      plain_.emplace(region_.parts());
    } else {
      shared_.emplace(region_.parts());
    }
  }

  [[gnu::noinline]] absl::StatusOr<uint64_t> AllocationError(Outcome outcome, uint64_t size) const {
    if (region_.access().read_only) return Named(ReadOnly());
    if (outcome == Outcome::kDamaged) return Named(DamagedFreeList());
    if (outcome == Outcome::kContended) {
      return Named(absl::UnavailableError(absl::StrCat("gave up allocating ", size, " bytes after ",
                                                       region_.access().max_retries, " retries")));
    }
    return Named(absl::ResourceExhaustedError(absl::StrCat(
        "no room for ", size, " bytes in an offset arena of ", region_.layout().capacity)));
  }

  uint64_t data_offset_ = 0;
  uint64_t allocatable_below_ = 0;  // One comparison rules out both overflow and read-only use.
  Region region_;
  std::string path_;
  std::optional<Allocator<AtomicMachine>> shared_;
  std::optional<Allocator<PlainMachine>> plain_;
};

OffsetArena::State& OffsetArena::state() const { return static_cast<State&>(*view_); }

absl::StatusOr<OffsetArena> OffsetArena::CreateOnHeap(OffsetArenaOptions options) {
  return State::Make(Region::Create(Region::Backing::kHeap, options), "");
}

absl::StatusOr<OffsetArena> OffsetArena::CreateAnonymous(OffsetArenaOptions options) {
  return State::Make(Region::Create(Region::Backing::kAnonymous, options), "");
}

absl::StatusOr<OffsetArena> OffsetArena::CreateFile(const std::string& path,
                                                    OffsetArenaOptions options) {
  return State::Make(Region::CreateFile(path, options), path);
}

absl::StatusOr<OffsetArena> OffsetArena::OpenFile(const std::string& path) {
  return OpenFile(path, {});
}

absl::StatusOr<OffsetArena> OffsetArena::OpenFile(const std::string& path,
                                                  OffsetOpenOptions options) {
  return State::Make(Region::OpenFile(path, options), path);
}

absl::StatusOr<uint64_t> OffsetArena::Allocate(uint64_t size) { return state().Allocate(size, 0); }

absl::StatusOr<uint64_t> OffsetArena::Allocate(uint64_t size, uint64_t alignment) {
  if (!std::has_single_bit(alignment) || alignment > offset_internal::kMaxAlignment) {
    return absl::InvalidArgumentError(
        absl::StrCat("the alignment must be a power of two up to 4096, not ", alignment));
  }
  return state().Allocate(size, CellsFor(alignment) - 1);
}

void OffsetArena::Free(uint64_t offset, uint64_t size) { state().Free(offset, size); }

absl::Status OffsetArena::TryFree(uint64_t offset, uint64_t size) {
  const Outcome outcome = state().Free(offset, size);
  if (outcome == Outcome::kOk) return absl::OkStatus();
  if (read_only()) return state().Named(ReadOnly());
  if (outcome == Outcome::kDamaged) return state().Named(DamagedFreeList());
  return state().Named(absl::InvalidArgumentError(
      absl::StrCat("the ", size, " bytes at offset ", offset, " are not an allocated block")));
}

uint64_t OffsetArena::root() const {
  uint64_t& root = state().region().header().root;
  const uint64_t offset = ValueOf(root);
  internal::tsan::Acquire(&root);
  return offset;
}

absl::Status OffsetArena::SetRoot(uint64_t offset) {
  if (absl::Status status = state().CheckRoot(offset); !status.ok()) return status;
  uint64_t& root = state().region().header().root;
  internal::tsan::Release(&root);
  AtomicMachine::Store(root, SealField(offset));
  return absl::OkStatus();
}

absl::StatusOr<bool> OffsetArena::CompareAndSetRoot(uint64_t expected, uint64_t offset) {
  if (absl::Status status = state().CheckRoot(offset); !status.ok()) return status;
  uint64_t& root = state().region().header().root;
  internal::tsan::Release(&root);
  const bool replaced = AtomicMachine::Replace(root, SealField(expected), SealField(offset));
  internal::tsan::Acquire(&root);
  return replaced;
}

uint64_t OffsetArena::capacity() const { return state().region().layout().capacity; }
uint64_t OffsetArena::reserved() const { return state().region().layout().reserved; }
uint64_t OffsetArena::data_offset() const { return state().region().layout().data_offset(); }
uint64_t OffsetArena::cursor() const {
  return ValueOf(state().region().header().cursor) * kCellSize;
}
uint64_t OffsetArena::discarded() const {
  return ValueOf(state().region().header().discarded) * kCellSize;
}
uint64_t OffsetArena::min_segment_size() const {
  return state().region().layout().min_segment_size;
}
Recycling OffsetArena::recycling() const { return state().region().layout().recycling; }
bool OffsetArena::read_only() const { return state().region().access().read_only; }

absl::StatusOr<OffsetArenaStats> OffsetArena::Stats() const {
  OffsetArenaStats stats;
  const absl::Status status = state().region().Survey([&](Cells segment) {
    ++stats.free_segments;
    stats.available += segment.length() * kCellSize;
    stats.largest_free_segment = std::max(stats.largest_free_segment, segment.length() * kCellSize);
  });
  if (!status.ok()) return state().Named(status);
  const uint64_t total = view_->end - data_offset();
  stats.available = std::min(total, stats.available + total - cursor());
  stats.discarded = discarded();
  stats.in_use = total - std::min(total, stats.available + stats.discarded);
  return stats;
}

absl::Status OffsetArena::DiscardFreeList() {
  if (read_only()) return state().Named(ReadOnly());
  const Outcome outcome =
      state().WithAllocator([](auto& allocator) { return allocator.DiscardFreeList(); });
  return outcome == Outcome::kOk ? absl::OkStatus() : state().Named(DamagedFreeList());
}

absl::Status OffsetArena::Clear() {
  if (absl::Status status = SetRoot(0); !status.ok()) return status;
  state().WithAllocator([](auto& allocator) { allocator.Clear(); });
  return absl::OkStatus();
}

absl::Status OffsetArena::Flush() { return state().Named(state().region().Flush()); }

absl::Status OffsetArena::Resize(uint64_t capacity) {
  return read_only() ? state().Named(ReadOnly()) : state().Resize(capacity);
}

}  // namespace coppice
