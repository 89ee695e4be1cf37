#include "runtime/offset/internal/region/storage.h"

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

namespace coppice::offset_internal {
namespace {

// A version-1 file is mapped this far past its end, so that an annex needs no new mapping.
constexpr uint64_t kRoomForAnnex = 2 * sizeof(Annex);

absl::StatusOr<Memory> MemoryFor(Backing backing, const Layout& layout) {
  const uint64_t size = layout.AddressSpace();
  const bool shared = backing == Backing::kAnonymous;
  if (!layout.grows()) return shared ? Memory::Anonymous(size) : Memory::OnHeap(size);
  return Memory::Lazy(size, shared ? Memory::Sharing::kWithForks : Memory::Sharing::kPrivate);
}

uint64_t SizeOf(const std::vector<Extent>& extents) {
  uint64_t size = 0;
  for (const Extent& extent : extents) size += extent.size;
  return size;
}

// What `extents` have beyond `earlier`, which are the same ones or fewer, and no longer.
std::vector<Extent> Without(std::vector<Extent> extents, const std::vector<Extent>& earlier) {
  for (Extent& extent : extents) {
    const auto same = std::ranges::find(earlier, extent.address, &Extent::address);
    const uint64_t had = same != earlier.end() ? std::min(same->size, extent.size) : 0;
    extent = {extent.address + had, extent.file_offset + had, extent.size - had};
  }
  std::erase_if(extents, [](const Extent& extent) { return extent.size == 0; });
  return extents;
}

}  // namespace

absl::Status Storage::Create(const Layout& layout, uint64_t capacity, const std::string& path) {
  layout_ = layout;
  if (backing_ == Backing::kFile) {
    absl::Status status = file_.CreateHidden(path);
    if (status.ok()) status = Lock();
    // Nobody can see the file yet, so its length need not wait for the disk as `WriteEnd` does.
    const uint64_t size = layout.FileSize(capacity);
    const Footer footer = {layout.header_offset()};
    if (status.ok()) status = File::CheckSizeLimit(size);
    if (status.ok()) status = file_.CheckDiskFor(SizeOf(layout.ExtentsInUse(capacity)));
    if (status.ok()) status = file_.Write(size - sizeof(footer), &footer, sizeof(footer));
    if (status.ok()) status = MapFile(layout);
    if (status.ok()) status = ReserveExtents(layout.ExtentsInUse(capacity));
    if (!status.ok()) return status;
  } else {
    absl::StatusOr<Memory> memory = MemoryFor(backing_, layout);
    if (!memory.ok()) return memory.status();
    memory_ = *std::move(memory);
  }
  header().description = Describe(layout);
  header().cursor = header().root = header().discarded = SealField(0);
  if (layout.grows()) header().capacity = SealField(capacity);
  return absl::OkStatus();
}

absl::Status Storage::Open(const std::string& path) {
  absl::Status status = file_.Open(path, !access_.read_only);
  if (status.ok()) status = Lock();
  if (!status.ok()) return status;
  const absl::StatusOr<Layout> layout = ReadLayout(file_);
  if (!layout.ok()) return layout.status();
  layout_ = *layout;
  if (status = MapFile(layout_); !status.ok()) return status;
  // The header may end in a hole, which it is not safe to read yet.
  if (file_.IsInMemory()) {
    status = memory_.Populate(layout_.header_offset(), sizeof(Header), /*writable=*/false);
  }
  if (status.ok()) status = CheckState(file_, header(), layout_);
  if (!status.ok()) return status;
  // A copy of the file may be sparse.
  return FillHoles(CapacityOf(header(), layout_));
}

Notes* Storage::notes() const {
  if (!has_notes_in_annex()) return &header().notes;
  if (!annex_exists_) {
    if (file_.Size().value_or(0) < annex_offset_ + sizeof(Annex)) return nullptr;
    annex_exists_ = true;
  }
  return reinterpret_cast<Notes*>(base() + annex_offset_);
}

absl::StatusOr<Notes*> Storage::MakeNotes() const {
  if (Notes* existing = notes()) return existing;
  // The notes are left as the zeros of a longer file: a process that raced us may be using them.
  const Annex annex = {.footer = {layout_.header_offset()}};
  constexpr size_t kSkipped = offsetof(Annex, magic);
  const absl::Status status =
      file_.WriteEnd(annex_offset_ + kSkipped, reinterpret_cast<const char*>(&annex) + kSkipped,
                     sizeof(annex) - kSkipped);
  if (!status.ok()) return status;
  annex_exists_ = true;
  return notes();
}

absl::Status Storage::Reserve(uint64_t capacity) const {
  if (backing_ != Backing::kFile) return absl::OkStatus();
  const std::vector<Extent> wanted = layout_.ExtentsInUse(capacity);
  absl::Status status = file_.CheckDiskFor(SizeOf(wanted));
  if (status.ok() && file_.Size().value_or(0) < layout_.FileSize(capacity)) {
    status = WriteFooter(layout_, capacity);
  }
  const std::vector<Extent> added =
      Without(wanted, layout_.ExtentsInUse(CapacityOf(header(), layout_)));
  if (status.ok()) status = ReserveExtents(added);
  if (!file_.IsInMemory()) return status;
  // When a reservation fails on tmpfs, it gives back every untouched page in its range, those that
  // a rival had reserved too. So touch ours.
  for (const Extent& extent : added) {
    if (status.ok()) status = memory_.Populate(extent.address, extent.size, /*writable=*/true);
  }
  return status;
}

absl::Status Storage::LockOutOthers() {
  if (backing_ != Backing::kFile || access_.single_thread) return absl::OkStatus();
  const absl::Status status = lock_->CheckNoForks();
  return status.ok() ? lock_->Take(FileLock::Mode::kExclusive) : status;
}

void Storage::AdmitOthers() {
  if (backing_ == Backing::kFile) Lock().IgnoreError();  // Nothing can stand in its way.
}

void Storage::TakeMemoryOf(Storage& other) {
  layout_ = other.layout_;
  memory_ = std::move(other.memory_);
}

absl::Status Storage::TrimFile(uint64_t capacity) {
  absl::Status status = file_.SyncContents();
  if (status.ok()) status = WriteFooter(layout_, capacity);
  if (status.ok()) status = file_.Truncate(layout_.FileSize(capacity));
  if (!status.ok()) return status;
  // All between the extents in use is spare data, padding or an earlier stage's footer.
  uint64_t spare = 0;
  for (const Extent& extent : layout_.ExtentsInUse(capacity)) {
    if (extent.file_offset > spare) file_.Unreserve(spare, extent.file_offset - spare);
    spare = extent.file_offset + extent.size;
  }
  return absl::OkStatus();
}

absl::Status Storage::ExtendFileFor(const Layout& layout) {
  const absl::StatusOr<uint64_t> size = file_.Size();
  if (!size.ok()) return size.status();
  absl::Status status = file_.CheckDiskFor(layout.FileSize(layout.capacity));
  if (status.ok()) status = WriteEndFor(layout).status();
  if (status.ok()) status = MapFile(layout);
  if (status.ok()) status = ReserveExtents(layout.Extents());
  if (!status.ok()) {
    file_.Truncate(*size).IgnoreError();
    FindAnnex(layout_).IgnoreError();
  }
  return status;
}

absl::Status Storage::DescribeFileAs(const Layout& layout) {
  const Description description = Describe(layout);
  absl::Status status = file_.SyncContents();
  if (status.ok()) status = file_.Write(layout.header_offset(), &description, sizeof(description));
  if (!status.ok()) return status;
  layout_ = layout;
  return file_.SyncContents();
}

absl::Status Storage::CutFileToLayout() {
  const absl::StatusOr<uint64_t> size = WriteEndFor(layout_);
  const absl::Status status = size.ok() ? file_.Truncate(*size) : size.status();
  return status.ok() ? FindAnnex(layout_) : status;
}

absl::Status Storage::Lock() {
  if (!lock_) lock_.emplace(file_.descriptor());
  const bool alone = access_.single_thread && !access_.read_only;
  return lock_->Take(alone ? FileLock::Mode::kExclusive : FileLock::Mode::kShared);
}

absl::Status Storage::MapFile(const Layout& layout) {
  std::vector<Extent> extents = layout.Extents();
  if (!layout.grows()) {
    const absl::StatusOr<uint64_t> size = file_.Size();
    if (!size.ok()) return size.status();
    extents.front().size = *size + kRoomForAnnex;
  }
  absl::StatusOr<Memory> memory = Memory::OfFile(file_, extents, !access_.read_only);
  if (!memory.ok()) return memory.status();
  memory_ = *std::move(memory);
  return layout.grows() ? absl::OkStatus() : FindAnnex(layout);
}

absl::Status Storage::FindAnnex(const Layout& layout) {
  const absl::StatusOr<AnnexPlace> place = LocateAnnex(file_, layout);
  if (!place.ok()) return place.status();
  if (place->offset + sizeof(Annex) > memory_.size()) {
    return absl::DataLossError("another program has lengthened the file");
  }
  annex_offset_ = place->offset;
  annex_exists_ = place->exists;
  return absl::OkStatus();
}

absl::Status Storage::ReserveExtents(const std::vector<Extent>& extents) const {
  for (const Extent& extent : extents) {
    absl::Status status = file_.Reserve(extent.file_offset, extent.size);
    // Making each page writable takes its disk blocks too, and changes no byte.
    if (absl::IsUnimplemented(status)) {
      status = memory_.Populate(extent.address, extent.size, /*writable=*/true);
    }
    if (!status.ok()) return status;
  }
  return absl::OkStatus();
}

absl::Status Storage::FillHoles(uint64_t capacity) const {
  // Only on tmpfs does reading a hole take space.
  if (access_.read_only && !file_.IsInMemory()) return absl::OkStatus();
  const std::vector<Extent> extents = layout_.ExtentsInUse(capacity);
  for (const Extent& extent : extents) {
    const uint64_t solid = file_.FindHole(extent.file_offset) - extent.file_offset;
    if (solid >= extent.size) continue;
    const Extent rest = {extent.address + solid, extent.file_offset + solid, extent.size - solid};
    absl::Status status = file_.CheckDiskFor(SizeOf(extents));
    if (!status.ok()) return status;
    status = access_.read_only ? memory_.Populate(rest.address, rest.size, /*writable=*/false)
                               : ReserveExtents({rest});
    if (!status.ok()) return status;
  }
  return absl::OkStatus();
}

absl::Status Storage::WriteFooter(const Layout& layout, uint64_t capacity) const {
  const Footer footer = {layout.header_offset()};
  return file_.WriteEnd(layout.FileSize(capacity) - sizeof(footer), &footer, sizeof(footer));
}

// Writes what a version-1 file of this layout ends in, and returns where that is.
absl::StatusOr<uint64_t> Storage::WriteEndFor(const Layout& layout) const {
  const uint64_t size = layout.FileSize(layout.capacity);
  const Notes* const kept = notes();
  const uint64_t offset = RoundUp(size, sizeof(Annex));
  const Annex annex = {.notes = kept != nullptr ? *kept : Notes{},
                       .footer = {layout.header_offset()}};
  const absl::Status status = kept != nullptr ? file_.WriteEnd(offset, &annex, sizeof(annex))
                                              : WriteFooter(layout, layout.capacity);
  if (!status.ok()) return status;
  return kept != nullptr ? offset + sizeof(annex) : size;
}

}  // namespace coppice::offset_internal
