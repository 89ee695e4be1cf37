// A region as one handle has it: its storage and the allocator in it, addressed by offsets.
// offset_arena.h has the methods' contracts. Errors leave the file's path to the caller.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_REGION_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_REGION_H_

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "runtime/offset/internal/allocator/allocator.h"
#include "runtime/offset/internal/region/storage.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

absl::Status ReadOnlyError();
absl::Status DamagedMapError();

// Call `Create` or `Open` first.
class Region {
 public:
  Region(Backing backing, const OffsetOpenOptions& access) : storage_(backing, access) {}

  absl::Status Create(const OffsetArenaOptions& options, const std::string& path);
  absl::Status Open(const std::string& path);

  const Storage& storage() const { return storage_; }
  const Layout& layout() const { return storage_.layout(); }
  Header& header() const { return storage_.header(); }
  char* base() const { return storage_.base(); }
  bool read_only() const { return storage_.access().read_only; }

  uint64_t capacity() const {
    return std::min(CapacityOf(header(), layout()), layout().largest_capacity());
  }
  uint64_t data_end() const { return data_offset_ + CellsIn(capacity()) * kCellSize; }
  uint64_t cursor() const { return LoadField(header().cursor); }  // In cells.

  // The alignment is in cells, less one.
  absl::StatusOr<uint64_t> Allocate(uint64_t size, uint64_t alignment_mask) {
    if (size >= allocatable_below_) return Refuse(Outcome::kFull, size);
    const Request request = {CellsFor(size), alignment_mask, data_offset_ / kCellSize};
    const Grant grant = allocator_->Allocate(request);
    if (grant.outcome != Outcome::kOk) return GrowOrRefuse(request, grant.outcome, size);
    return data_offset_ + grant.cell * kCellSize;
  }

  Outcome Free(uint64_t offset, uint64_t size) {
    if (offset < data_offset_ || offset % kCellSize != 0 || size >= freeable_below_) {
      return Outcome::kNotAllocated;
    }
    const Outcome outcome = allocator_->Free(CellsAt(offset, size));
    return outcome == Outcome::kAlreadyDiscarded ? FreeMarkedBlock(CellsAt(offset, size)) : outcome;
  }

  // The block must lie within the data.
  bool IsAllocated(uint64_t offset, uint64_t size) const {
    return allocator_->IsAllocated(CellsAt(offset, size));
  }

  // Calls `visit` with each free segment, and says whether the free map is sound.
  absl::Status Survey(absl::FunctionRef<void(Cells)> visit) const;

  absl::Status DiscardFreeSegments();
  absl::Status Clear();
  absl::Status Flush();
  absl::Status FlushWithChecksum();
  bool ChangedSinceFlush() const;

  // In resize.cc. The address and layout may change even if it fails.
  absl::Status Resize(uint64_t capacity);

 private:
  static uint64_t CellsFor(uint64_t size) { return std::max<uint64_t>(CellsIn(size), 1); }
  Cells CellsAt(uint64_t offset, uint64_t size) const {
    const uint64_t cell = (offset - data_offset_) / kCellSize;
    return {cell, cell + CellsFor(size)};
  }

  absl::Status CreateAt(const Layout& layout, uint64_t capacity, const std::string& path);
  // Makes the allocator for the storage as it now is.
  void Attach(uint64_t trusted_cells);
  AllocatorParts PartsFor(const Layout& layout) const;

  absl::Status Refuse(Outcome outcome, uint64_t size) const;
  absl::StatusOr<uint64_t> GrowOrRefuse(const Request& request, Outcome outcome, uint64_t size);
  absl::StatusOr<uint64_t> ReserveForGrowth(uint64_t cells) const;

  uint64_t ContentsChecksum() const;

  absl::Status FitPrivateDiscards(const Layout& layout);
  uint64_t CountOfClears() const;
  void ForgetPrivateDiscards();
  Outcome FreeMarkedBlock(Cells block);

  // In resize.cc.
  absl::Status RaiseCapacity(uint64_t capacity);
  absl::Status ResizeAlone(uint64_t capacity);
  absl::Status LowerCursorFor(uint64_t capacity);
  absl::Status MoveToNewMemory(const Layout& target, uint64_t capacity);
  absl::Status RebuildFile(const Layout& target);
  absl::Status SwitchFileTo(const Layout& layout);

  std::unique_ptr<Allocator> allocator_;
  uint64_t data_offset_ = 0;
  // One comparison with these rules out both overflow and read-only use.
  uint64_t allocatable_below_ = 0;
  uint64_t freeable_below_ = 0;
  Storage storage_;

  // Version 1 has no room for a discard map, so each handle keeps one of its own discards. A
  // `Clear` elsewhere makes it stale; the two counts from when it was last empty show that.
  Memory private_discards_;
  std::atomic<uint64_t> clears_before_ = 0;
  std::atomic<uint64_t> discarded_here_before_ = 0;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_REGION_H_
