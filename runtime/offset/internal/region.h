// A region's storage: makes it, opens it and resizes it, on any backing.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_H_

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "runtime/offset/internal/allocator.h"
#include "runtime/offset/internal/file.h"
#include "runtime/offset/internal/format.h"
#include "runtime/offset/internal/memory.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

class Region {
 public:
  enum class Backing { kHeap, kAnonymous };

  static absl::StatusOr<Region> Create(Backing backing, const OffsetArenaOptions& options);
  static absl::StatusOr<Region> CreateFile(const std::string& path,
                                           const OffsetArenaOptions& options);
  static absl::StatusOr<Region> OpenFile(const std::string& path, const OffsetOpenOptions& options);

  char* base() const { return memory_.base(); }
  const Layout& layout() const { return layout_; }
  const OffsetOpenOptions& access() const { return access_; }
  Header& header() const { return *reinterpret_cast<Header*>(base() + layout_.header_offset()); }
  AllocatorParts parts() const { return PartsAt(base(), layout_); }

  // Calls `visit` with each free segment, and says whether the free map is sound. Writes nothing.
  absl::Status Survey(absl::FunctionRef<void(Cells)> visit) const;

  absl::Status Flush() const;

  // The region must be quiet. Its address and layout may change even if this fails.
  absl::Status Resize(uint64_t capacity);

 private:
  Region(std::optional<File> file, Memory memory, const Layout& layout,
         const OffsetOpenOptions& access)
      : file_(std::move(file)), memory_(std::move(memory)), layout_(layout), access_(access) {}

  AllocatorParts PartsAt(char* base, const Layout& layout) const;
  uint64_t cursor() const { return UnsealField(AtomicMachine::Load(header().cursor)); }

  // Writes an empty arena over zeros.
  void Format();

  absl::Status LockOutOthers();
  absl::Status LowerCursorTo(uint64_t cells);
  // Fills the zeroed index of `layout` at `base` with this region's free segments.
  void CopyIndexTo(char* base, const Layout& layout) const;
  absl::Status ResizeMemory(const Layout& target);
  absl::Status ResizeFile(const Layout& target);
  absl::Status ExtendFile(const Layout& layout);
  absl::Status SwitchFileTo(const Layout& layout);

  std::optional<File> file_;
  Memory memory_;
  Layout layout_;
  OffsetOpenOptions access_;
};

absl::Status DamagedFreeList();

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_H_
