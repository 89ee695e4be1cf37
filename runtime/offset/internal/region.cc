#include "runtime/offset/internal/region.h"

#include <algorithm>
#include <cstring>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"

namespace coppice::offset_internal {
namespace {

OffsetOpenOptions AccessOf(const OffsetArenaOptions& options) {
  return {.single_thread = options.single_thread, .max_retries = options.max_retries};
}

File::Lock LockFor(const OffsetOpenOptions& access) {
  return access.single_thread && !access.read_only ? File::Lock::kExclusive : File::Lock::kShared;
}

}  // namespace

absl::Status DamagedFreeList() {
  return absl::DataLossError("the offset arena's cursor or free list is damaged");
}

absl::StatusOr<Region> Region::Create(Backing backing, const OffsetArenaOptions& options) {
  const absl::StatusOr<Layout> layout = Layout::For(options);
  if (!layout.ok()) return layout.status();
  absl::StatusOr<Memory> memory = backing == Backing::kHeap ? Memory::OnHeap(layout->size())
                                                            : Memory::Anonymous(layout->size());
  if (!memory.ok()) return memory.status();
  Region region(std::nullopt, *std::move(memory), *layout, AccessOf(options));
  region.Format();
  return region;
}

absl::StatusOr<Region> Region::CreateFile(const std::string& path,
                                          const OffsetArenaOptions& options) {
  const absl::StatusOr<Layout> layout = Layout::For(options);
  if (!layout.ok()) return layout.status();
  absl::StatusOr<File> file = File::CreateHidden(path);
  if (!file.ok()) return file.status();
  if (absl::Status status = file->TryLock(LockFor(AccessOf(options))); !status.ok()) return status;
  if (absl::Status status = file->Reserve(layout->size()); !status.ok()) return status;
  if (absl::Status status = file->Truncate(layout->size()); !status.ok()) return status;
  absl::StatusOr<Memory> memory = Memory::OfFile(*file, layout->size(), /*writable=*/true);
  if (!memory.ok()) return memory.status();

  Region region(*std::move(file), *std::move(memory), *layout, AccessOf(options));
  region.Format();
  if (absl::Status status = region.file_->Publish(path); !status.ok()) return status;
  return region;
}

absl::StatusOr<Region> Region::OpenFile(const std::string& path, const OffsetOpenOptions& options) {
  absl::StatusOr<File> file = File::Open(path, !options.read_only);
  if (!file.ok()) return file.status();
  if (absl::Status status = file->TryLock(LockFor(options)); !status.ok()) return status;
  const absl::StatusOr<Layout> layout = ReadLayout(*file);
  if (!layout.ok()) return layout.status();
  absl::StatusOr<Memory> memory = Memory::OfFile(*file, layout->size(), !options.read_only);
  if (!memory.ok()) return memory.status();

  Region region(*std::move(file), *std::move(memory), *layout, options);
  absl::Status status = CheckState(region.header(), *layout);
  // A copy of the file may be sparse.
  if (status.ok() && !options.read_only && region.file_->HasHoles()) {
    status = region.file_->Reserve(layout->size());
  }
  if (!status.ok()) return status;
  return region;
}

AllocatorParts Region::PartsAt(char* base, const Layout& layout) const {
  auto* header = reinterpret_cast<Header*>(base + layout.header_offset());
  return {.cursor = &header->cursor,
          .discarded = &header->discarded,
          .index = reinterpret_cast<uint64_t*>(base + layout.index_offset),
          .cells = layout.cells(),
          .min_segment_cells = DivideUp(layout.min_segment_size, kCellSize),
          .recycling = layout.recycling,
          .max_retries = access_.max_retries};
}

void Region::Format() {
  header().description = layout_.description();
  header().cursor = header().root = header().discarded = SealField(0);
  *reinterpret_cast<Footer*>(base() + layout_.footer_offset()) = layout_.footer();
  if (layout_.recycling == Recycling::kNone) return;
  FreeMap<PlainMachine>(parts().index, layout_.cells()).ForgetHints();
}

absl::Status Region::Survey(absl::FunctionRef<void(Cells)> visit) const {
  if (cursor() > layout_.cells()) return DamagedFreeList();
  if (layout_.recycling == Recycling::kNone) return absl::OkStatus();
  FreeMap<AtomicMachine> map(parts().index, layout_.cells());
  map.Survey(
      [&](Cells segment) { segment.end > layout_.cells() ? map.SetDamaged() : visit(segment); });
  return map.damaged() ? DamagedFreeList() : absl::OkStatus();
}

absl::Status Region::Flush() const { return file_ ? file_->Sync() : absl::OkStatus(); }

absl::Status Region::Resize(uint64_t capacity) {
  const absl::StatusOr<Layout> target = Layout::For({.capacity = capacity,
                                                     .reserved = layout_.reserved,
                                                     .recycling = layout_.recycling,
                                                     .min_segment_size = layout_.min_segment_size});
  if (!target.ok()) return target.status();
  if (!file_) return ResizeMemory(*target);

  if (absl::Status status = LockOutOthers(); !status.ok()) return status;
  const absl::Cleanup unlock = [&] { file_->TryLock(LockFor(access_)).IgnoreError(); };
  return ResizeFile(*target);
}

absl::Status Region::LockOutOthers() {
  if (access_.single_thread) return absl::OkStatus();
  // A fork shares our opening and its lock. Move to a new one, and the old lock stays behind
  // exactly if such a process lives.
  absl::StatusOr<File> own = file_->Reopen();
  if (!own.ok()) return own.status();
  if (absl::Status status = own->TryLock(File::Lock::kShared); !status.ok()) return status;
  if (absl::Status status = memory_.Rebind(*own); !status.ok()) return status;
  file_.emplace(*std::move(own));
  return file_->TryLock(File::Lock::kExclusive);
}

absl::Status Region::LowerCursorTo(uint64_t cells) {
  Cells last = {0, 0};
  if (absl::Status status = Survey([&](Cells segment) { last = segment; }); !status.ok()) {
    return status;
  }
  if (last.end > cursor()) return DamagedFreeList();
  if (cursor() <= cells) return absl::OkStatus();
  const uint64_t needed = last.end == cursor() ? last.begin : cursor();
  if (needed > cells) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot truncate: the blocks in use need a capacity of ", needed * kCellSize));
  }
  if (!FreeList<PlainMachine>(parts().index, layout_.cells()).Claim(last)) return DamagedFreeList();
  PlainMachine::Store(header().cursor, SealField(last.begin));
  return absl::OkStatus();
}

void Region::CopyIndexTo(char* base, const Layout& layout) const {
  if (layout.recycling == Recycling::kNone) return;
  FreeList<PlainMachine> list(PartsAt(base, layout).index, layout.cells());
  list.map().ForgetHints();
  FreeMap<PlainMachine>(parts().index, layout_.cells()).Survey([&](Cells free) {
    list.Release(free);
  });
}

absl::Status Region::ResizeMemory(const Layout& target) {
  absl::StatusOr<Memory> memory =
      memory_.on_heap() ? Memory::OnHeap(target.size()) : Memory::Anonymous(target.size());
  if (!memory.ok()) return memory.status();
  if (absl::Status status = LowerCursorTo(target.cells()); !status.ok()) return status;
  Region resized(std::nullopt, *std::move(memory), target, access_);
  std::memcpy(resized.base(), base(), layout_.data_offset() + cursor() * kCellSize);
  resized.header().description = target.description();
  CopyIndexTo(resized.base(), target);
  *this = std::move(resized);
  return absl::OkStatus();
}

// The new index may overlap the old, so it goes first past the end of both, and then to its place.
// After every step the file is a sound arena, of the old capacity or the new.
absl::Status Region::ResizeFile(const Layout& target) {
  const absl::StatusOr<uint64_t> size = file_->Size();
  if (!size.ok()) return size.status();
  Layout staged = target;
  staged.index_offset = RoundUp(std::max(*size, target.size()), 64);

  absl::Status status = LowerCursorTo(target.cells());
  if (status.ok()) status = file_->CheckRoomFor(staged.size());
  if (!status.ok()) return status;
  if (status = ExtendFile(staged); !status.ok()) {
    file_->Truncate(*size).IgnoreError();
    return status;
  }
  if (status = SwitchFileTo(staged); !status.ok()) return status;

  std::memset(base() + target.index_offset, 0, target.index_size());
  *reinterpret_cast<Footer*>(base() + target.footer_offset()) = target.footer();
  if (status = SwitchFileTo(target); !status.ok()) return status;
  return file_->Truncate(target.size());
}

absl::Status Region::ExtendFile(const Layout& layout) {
  // Writing the footer is what lengthens the file, so it never ends in anything else.
  const Footer footer = layout.footer();
  absl::Status status = file_->Write(layout.footer_offset(), &footer, sizeof(footer));
  if (status.ok()) status = file_->Sync();
  if (status.ok()) status = file_->Reserve(layout.size());
  if (!status.ok()) return status;
  absl::StatusOr<Memory> memory = Memory::OfFile(*file_, layout.size(), /*writable=*/true);
  if (!memory.ok()) return memory.status();
  memory_ = *std::move(memory);
  return absl::OkStatus();
}

absl::Status Region::SwitchFileTo(const Layout& layout) {
  CopyIndexTo(base(), layout);
  const Description description = layout.description();
  absl::Status status = file_->Sync();
  if (status.ok()) status = file_->Write(layout.header_offset(), &description, sizeof(description));
  if (!status.ok()) return status;
  layout_ = layout;
  return file_->Sync();
}

}  // namespace coppice::offset_internal
