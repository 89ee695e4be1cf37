#include "runtime/offset/offset_arena.h"

#include <algorithm>
#include <bit>

#include "absl/strings/str_cat.h"
#include "runtime/internal/tsan.h"
#include "runtime/offset/internal/region/names.h"
#include "runtime/offset/internal/region/region.h"

namespace coppice {
namespace {

using offset_internal::AtomicAccess;
using offset_internal::Backing;
using offset_internal::Cells;
using offset_internal::kCellSize;
using offset_internal::LoadField;
using offset_internal::Outcome;
using offset_internal::Region;
using offset_internal::SealField;

// A symbolic link to nothing can be neither opened nor created, so trying again must end.
constexpr int kOpenOrCreateAttempts = 16;

OffsetOpenOptions AccessOf(const OffsetArenaOptions& options) {
  return {.single_thread = options.single_thread, .max_retries = options.max_retries};
}

absl::Status CheckAlignment(uint64_t alignment) {
  if (std::has_single_bit(alignment) && alignment <= offset_internal::kMaxAlignment) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("the alignment must be a power of two up to 4096, not ", alignment));
}

}  // namespace

// What the copies of a handle share.
class OffsetArena::State : public View {
 public:
  static absl::StatusOr<OffsetArena> Create(Backing backing, const OffsetArenaOptions& options,
                                            const std::string& path) {
    auto state = std::make_shared<State>(backing, AccessOf(options), path);
    return Finish(state, state->region.Create(options, path));
  }

  static absl::StatusOr<OffsetArena> Open(const OffsetOpenOptions& options,
                                          const std::string& path) {
    auto state = std::make_shared<State>(Backing::kFile, options, path);
    const absl::Status status = state->region.Open(path);
    if (status.ok()) DropClearedNames(state->region);
    return Finish(state, status);
  }

  State(Backing backing, const OffsetOpenOptions& access, std::string path)
      : region(backing, access), path_(std::move(path)) {}

  [[gnu::noinline]] absl::Status WithPath(const absl::Status& status) const {
    if (status.ok() || path_.empty()) return status;
    return absl::Status(status.code(), absl::StrCat(path_, ": ", status.message()));
  }

  void UpdateView() {
    // Other threads may be reading the base of a region that only grew, and so has not moved.
    if (base != region.base()) base = region.base();
    end.store(region.data_end(), std::memory_order_relaxed);
  }

  [[gnu::always_inline]] absl::StatusOr<uint64_t> Allocate(uint64_t size, uint64_t alignment_mask) {
    absl::StatusOr<uint64_t> offset = region.Allocate(size, alignment_mask);
    internal::tsan::Acquire(this);
    if (!offset.ok()) [[unlikely]] {
      offset = WithPath(offset.status());
    }
    return offset;
  }

  Outcome Free(uint64_t offset, uint64_t size) {
    if (offset == 0) return Outcome::kOk;
    internal::tsan::Release(this);
    return region.Free(offset, size);
  }

  absl::Status CheckRoot(uint64_t offset) const {
    if (region.read_only()) return WithPath(offset_internal::ReadOnlyError());
    if (offset < region.data_end()) return absl::OkStatus();
    return WithPath(
        absl::InvalidArgumentError(absl::StrCat("root ", offset, " is outside the region")));
  }

  Region region;

 private:
  static absl::StatusOr<OffsetArena> Finish(const std::shared_ptr<State>& state,
                                            const absl::Status& status) {
    if (!status.ok()) return state->WithPath(status);
    state->UpdateView();
    return OffsetArena(state);
  }

  std::string path_;
};

OffsetArena::State& OffsetArena::state() const { return static_cast<State&>(*view_); }

absl::StatusOr<OffsetArena> OffsetArena::CreateOnHeap(OffsetArenaOptions options) {
  return State::Create(Backing::kHeap, options, "");
}

absl::StatusOr<OffsetArena> OffsetArena::CreateAnonymous(OffsetArenaOptions options) {
  return State::Create(Backing::kAnonymous, options, "");
}

absl::StatusOr<OffsetArena> OffsetArena::CreateFile(const std::string& path,
                                                    OffsetArenaOptions options) {
  return State::Create(Backing::kFile, options, path);
}

absl::StatusOr<OffsetArena> OffsetArena::OpenFile(const std::string& path) {
  return OpenFile(path, {});
}

absl::StatusOr<OffsetArena> OffsetArena::OpenFile(const std::string& path,
                                                  OffsetOpenOptions options) {
  return State::Open(options, path);
}

absl::StatusOr<OffsetArena> OffsetArena::OpenOrCreateFile(const std::string& path,
                                                          OffsetArenaOptions options) {
  for (int attempt = 1;; ++attempt) {
    absl::StatusOr<OffsetArena> arena = OpenFile(path, AccessOf(options));
    if (!absl::IsNotFound(arena.status()) || attempt == kOpenOrCreateAttempts) return arena;
    arena = CreateFile(path, options);
    if (!absl::IsAlreadyExists(arena.status())) return arena;
  }
}

absl::StatusOr<uint64_t> OffsetArena::Allocate(uint64_t size) { return state().Allocate(size, 0); }

absl::StatusOr<uint64_t> OffsetArena::Allocate(uint64_t size, uint64_t alignment) {
  if (absl::Status status = CheckAlignment(alignment); !status.ok()) return status;
  return state().Allocate(size, offset_internal::CellsIn(alignment) - 1);
}

void OffsetArena::Free(uint64_t offset, uint64_t size) { state().Free(offset, size); }

absl::Status OffsetArena::TryFree(uint64_t offset, uint64_t size) {
  const Outcome outcome = state().Free(offset, size);
  if (outcome == Outcome::kOk) return absl::OkStatus();
  if (read_only()) return state().WithPath(offset_internal::ReadOnlyError());
  if (outcome == Outcome::kDamaged) return state().WithPath(offset_internal::DamagedMapError());
  return state().WithPath(absl::InvalidArgumentError(
      absl::StrCat("the ", size, " bytes at offset ", offset, " are not an allocated block")));
}

void* OffsetArena::AtNewEnd(uint64_t offset, uint64_t size) const {
  const uint64_t end = state().region.data_end();
  if (offset > end || size > end - offset) return nullptr;
  // A thread that races us may store an older end, which only brings a later call here again.
  view_->end.store(end, std::memory_order_relaxed);
  return view_->base + offset;
}

absl::StatusOr<uint64_t> OffsetArena::FindOrBuild(std::string_view name, uint64_t size,
                                                  uint64_t alignment,
                                                  absl::FunctionRef<void(void*)> build) {
  if (absl::Status status = CheckAlignment(alignment); !status.ok()) return status;
  absl::StatusOr<uint64_t> offset =
      FindOrBuildNamed(state().region, {name, size, alignment}, build);
  if (!offset.ok()) return state().WithPath(offset.status());
  return offset;
}

uint64_t OffsetArena::FindOrZero(std::string_view name, uint64_t size, uint64_t alignment) const {
  return FindNamed(state().region, {name, size, alignment}).value_or(0);
}

uint64_t OffsetArena::root() const {
  uint64_t& root = state().region.header().root;
  const uint64_t offset = LoadField(root);
  internal::tsan::Acquire(&root);
  return offset;
}

absl::Status OffsetArena::SetRoot(uint64_t offset) {
  if (absl::Status status = state().CheckRoot(offset); !status.ok()) return status;
  uint64_t& root = state().region.header().root;
  internal::tsan::Release(&root);
  AtomicAccess::Store(root, SealField(offset));
  return absl::OkStatus();
}

absl::StatusOr<bool> OffsetArena::CompareAndSetRoot(uint64_t expected, uint64_t offset) {
  if (absl::Status status = state().CheckRoot(offset); !status.ok()) return status;
  uint64_t& root = state().region.header().root;
  internal::tsan::Release(&root);
  const bool replaced = AtomicAccess::Replace(root, SealField(expected), SealField(offset));
  internal::tsan::Acquire(&root);
  return replaced;
}

uint64_t OffsetArena::capacity() const { return state().region.capacity(); }
uint64_t OffsetArena::max_capacity() const { return state().region.layout().max_capacity; }
uint64_t OffsetArena::reserved() const { return state().region.layout().reserved; }
uint64_t OffsetArena::data_offset() const { return state().region.layout().data_offset(); }
uint64_t OffsetArena::cursor() const { return state().region.cursor() * kCellSize; }
uint64_t OffsetArena::discarded() const {
  // The first release counted a block again each time that it was freed.
  const uint64_t counted = LoadField(state().region.header().discarded) * kCellSize;
  return std::min(counted, cursor());
}
uint64_t OffsetArena::min_segment_size() const { return state().region.layout().min_segment_size; }
Recycling OffsetArena::recycling() const { return state().region.layout().recycling; }
bool OffsetArena::read_only() const { return state().region.read_only(); }

absl::StatusOr<OffsetArenaStats> OffsetArena::Stats() const {
  OffsetArenaStats stats;
  const absl::Status status = state().region.Survey([&](Cells segment) {
    ++stats.free_segments;
    stats.available += segment.length() * kCellSize;
    stats.largest_free_segment = std::max(stats.largest_free_segment, segment.length() * kCellSize);
  });
  if (!status.ok()) return state().WithPath(status);
  const uint64_t below_cursor = cursor();
  const uint64_t total = state().region.data_end() - data_offset();
  stats.available = std::min(total, stats.available + total - below_cursor);
  stats.discarded = std::min(discarded(), total - stats.available);
  stats.in_use = total - stats.available - stats.discarded;
  return stats;
}

absl::Status OffsetArena::DiscardFreeList() {
  return state().WithPath(state().region.DiscardFreeSegments());
}

absl::Status OffsetArena::Clear() { return state().WithPath(state().region.Clear()); }

absl::Status OffsetArena::Flush() { return state().WithPath(state().region.Flush()); }

absl::Status OffsetArena::FlushWithChecksum() {
  return state().WithPath(state().region.FlushWithChecksum());
}

bool OffsetArena::ChangedSinceFlush() const { return state().region.ChangedSinceFlush(); }

absl::Status OffsetArena::Resize(uint64_t capacity) {
  const absl::Status status = state().region.Resize(capacity);
  state().UpdateView();
  return state().WithPath(status);
}

}  // namespace coppice
