// Region::Resize, for each version and backing.

#include <algorithm>
#include <cstring>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "runtime/offset/internal/region/region.h"

namespace coppice::offset_internal {

absl::Status Region::Resize(uint64_t capacity) {
  if (read_only()) return ReadOnlyError();
  const uint64_t limit = layout().grows() ? layout().max_capacity : kMaxCapacity;
  if (capacity == 0 || capacity > limit) {
    return absl::InvalidArgumentError(
        absl::StrCat("the capacity must be from 1 to ", limit, " bytes, not ", capacity));
  }
  if (layout().grows() && capacity >= this->capacity()) return RaiseCapacity(capacity);

  if (absl::Status status = storage_.LockOutOthers(); !status.ok()) return status;
  const absl::Cleanup resume = [&] {
    Attach(/*trusted_cells=*/0);
    storage_.AdmitOthers();
  };
  return ResizeAlone(capacity);
}

// The same steps as growth, and so as safe beside other processes.
absl::Status Region::RaiseCapacity(uint64_t capacity) {
  if (absl::Status status = storage_.Reserve(capacity); !status.ok()) return status;
  for (uint64_t from; (from = this->capacity()) < capacity;) {
    if (!allocator_->ChangeCapacity(from, capacity) && this->capacity() == from) {
      return DamagedMapError();
    }
  }
  return absl::OkStatus();
}

absl::Status Region::ResizeAlone(uint64_t capacity) {
  if (absl::Status status = LowerCursorFor(capacity); !status.ok()) return status;
  if (layout().grows()) {
    if (storage_.file() == nullptr) return MoveToNewMemory(layout(), capacity);
    if (!allocator_->ChangeCapacity(this->capacity(), capacity)) return DamagedMapError();
    return storage_.TrimFile(capacity);
  }
  const absl::StatusOr<Layout> target =
      Layout::For({.capacity = capacity,
                   .reserved = layout().reserved,
                   .recycling = layout().recycling,
                   .min_segment_size = layout().min_segment_size});
  if (!target.ok()) return target.status();
  if (absl::Status status = FitPrivateDiscards(*target); !status.ok()) return status;
  return storage_.file() == nullptr ? MoveToNewMemory(*target, capacity) : RebuildFile(*target);
}

absl::Status Region::LowerCursorFor(uint64_t capacity) {
  Cells last = {0, 0};
  if (absl::Status status = Survey([&](Cells segment) { last = segment; }); !status.ok()) {
    return status;
  }
  // Nothing says how much of its last cell a block uses, so all of that cell must stay.
  const uint64_t in_use = last.end == cursor() ? last.begin : cursor();
  const uint64_t needed = std::min(in_use * kCellSize, this->capacity());
  if (capacity < needed) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot truncate: the blocks in use need a capacity of ", needed));
  }
  if (cursor() <= CellsIn(capacity)) return absl::OkStatus();
  return allocator_->LowerCursor(last) == Outcome::kOk ? absl::OkStatus() : DamagedMapError();
}

absl::Status Region::MoveToNewMemory(const Layout& target, uint64_t capacity) {
  Region moved(storage_.backing(), storage_.access());
  if (absl::Status status = moved.CreateAt(target, capacity, ""); !status.ok()) return status;
  const Header fresh = moved.header();
  std::memcpy(moved.base(), base(), data_offset_ + cursor() * kCellSize);
  moved.header().description = fresh.description;
  moved.header().capacity = fresh.capacity;
  if (target.grows()) {
    const uint64_t discards = target.AddressOf(Layout::kDiscardMap);
    std::memcpy(moved.base() + discards, base() + discards,
                target.SizeOf(Layout::kDiscardMap, target.StageOf(capacity)));
  }
  absl::Status status = Survey([&](Cells segment) { moved.allocator_->AddSegment(segment); });
  if (status.ok()) storage_.TakeMemoryOf(moved.storage_);
  return status;
}

// The new index may overlap the old, so it goes first past the end of both, and then to its place.
// After every step the file is a sound arena, of the old capacity or the new.
absl::Status Region::RebuildFile(const Layout& target) {
  const absl::StatusOr<uint64_t> size = storage_.file()->Size();
  if (!size.ok()) return size.status();
  Layout staged = target;
  staged.index_offset =
      RoundUp(std::max(*size, target.FileSize(target.capacity) + sizeof(Annex)), 64);

  absl::Status status = storage_.ExtendFileFor(staged);
  if (status.ok()) status = SwitchFileTo(staged);
  if (!status.ok()) return status;
  std::memset(base() + target.index_offset, 0,
              target.FileSize(target.capacity) - target.index_offset);
  status = SwitchFileTo(target);
  return status.ok() ? storage_.CutFileToLayout() : status;
}

// Fills the zeroed index of `layout` from the present one, and makes it the file's.
absl::Status Region::SwitchFileTo(const Layout& layout) {
  Attach(/*trusted_cells=*/0);  // The mapping or the layout has changed.
  const std::unique_ptr<Allocator> next = Allocator::Make(PartsFor(layout), /*single_thread=*/true);
  next->StartIndex();
  const absl::Status status = Survey([&](Cells segment) { next->AddSegment(segment); });
  return status.ok() ? storage_.DescribeFileAs(layout) : status;
}

}  // namespace coppice::offset_internal
