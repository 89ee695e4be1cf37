// What holds a region's bytes: memory, or a mapped and locked file.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_STORAGE_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_STORAGE_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/region/file.h"
#include "runtime/offset/internal/region/file_lock.h"
#include "runtime/offset/internal/region/format.h"
#include "runtime/offset/internal/region/layout.h"
#include "runtime/offset/internal/region/memory.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

enum class Backing { kHeap, kAnonymous, kFile };

// Call `Create` or `Open` first. The const methods are for any thread.
class Storage {
 public:
  Storage(Backing backing, const OffsetOpenOptions& access) : backing_(backing), access_(access) {}

  // Gives a header and zeros, at `capacity`. A file stays hidden until its `Publish`.
  absl::Status Create(const Layout& layout, uint64_t capacity, const std::string& path);
  absl::Status Open(const std::string& path);

  Backing backing() const { return backing_; }
  const OffsetOpenOptions& access() const { return access_; }
  const Layout& layout() const { return layout_; }
  File* file() { return backing_ == Backing::kFile ? &file_ : nullptr; }
  char* base() const { return memory_.base(); }
  Header& header() const { return *reinterpret_cast<Header*>(base() + layout_.header_offset()); }

  // Null for a version-1 file that has no annex yet, until somebody calls `MakeNotes`.
  Notes* notes() const;
  absl::StatusOr<Notes*> MakeNotes() const;
  bool has_notes_in_annex() const { return backing_ == Backing::kFile && !layout_.grows(); }

  // Backs a growing region up to `capacity`. It changes no byte that is in use and never shortens
  // the file, so any number of processes may do it at once, or be killed in it.
  absl::Status Reserve(uint64_t capacity) const;

  // The rest is for resizing, and needs the region to be quiet.

  // Has the file to itself from one to the other, or fails with kUnavailable.
  absl::Status LockOutOthers();
  void AdmitOthers();

  // Takes the memory of another storage. Neither has a file.
  void TakeMemoryOf(Storage& other);

  // Gives back the disk that a growing file has above `capacity`, which its header already states.
  absl::Status TrimFile(uint64_t capacity);

  // A version-1 file is lengthened for a layout, described as having it once its index is there,
  // and cut down to it. It ends in a footer, and keeps its notes, after every step.
  absl::Status ExtendFileFor(const Layout& layout);
  absl::Status DescribeFileAs(const Layout& layout);
  absl::Status CutFileToLayout();

 private:
  absl::Status Lock();
  absl::Status MapFile(const Layout& layout);
  absl::Status FindAnnex(const Layout& layout);
  absl::Status ReserveExtents(const std::vector<Extent>& extents) const;
  absl::Status FillHoles(uint64_t capacity) const;
  absl::Status WriteFooter(const Layout& layout, uint64_t capacity) const;
  absl::StatusOr<uint64_t> WriteEndFor(const Layout& layout) const;

  const Backing backing_;
  const OffsetOpenOptions access_;
  Layout layout_ = {};
  File file_;
  std::optional<FileLock> lock_;
  Memory memory_;
  uint64_t annex_offset_ = 0;
  mutable std::atomic<bool> annex_exists_ = false;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_STORAGE_H_
