// An open file, with the system calls that a region needs. Errors leave the path to the caller.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "runtime/internal/descriptor.h"
#include "runtime/internal/draft_file.h"

namespace coppice::offset_internal {

// Call `Open` or `CreateHidden` first. The const methods are for any thread, and need no path, so
// they still work after setuid or chroot.
class File {
 public:
  // Opens a regular file.
  absl::Status Open(const std::string& path, bool writable);

  // Makes an empty file that nobody sees until `Publish`, which refuses to replace another.
  absl::Status CreateHidden(const std::string& path);
  absl::Status Publish();

  int descriptor() const { return descriptor_; }
  absl::StatusOr<uint64_t> Size() const;
  absl::Status Read(uint64_t offset, void* bytes, size_t size) const;
  absl::Status Write(uint64_t offset, const void* bytes, size_t size) const;
  absl::Status Truncate(uint64_t size) const;

  // Writes bytes that may lengthen the file, and returns once they and its length are on disk.
  absl::Status WriteEnd(uint64_t offset, const void* bytes, size_t size) const;

  // Refuses a length that would raise SIGXFSZ.
  static absl::Status CheckSizeLimit(uint64_t size);
  // Refuses to let the file take `bytes` in all if they plainly exceed the disk. Trying would fill
  // the disk first.
  absl::Status CheckDiskFor(uint64_t bytes) const;

  // The first byte from `offset` on that is not in a hole, and the first that is. Space that is
  // reserved but was never written may count as a hole.
  uint64_t SkipHole(uint64_t offset) const;
  uint64_t FindHole(uint64_t offset) const;
  // Whether it is on tmpfs.
  bool IsInMemory() const;

  // Gives bytes their disk blocks, so that no access through a mapping can fail. kUnimplemented
  // says that the file system cannot.
  absl::Status Reserve(uint64_t offset, uint64_t size) const;
  // Makes them a hole again, if the file system can.
  void Unreserve(uint64_t offset, uint64_t size) const;

  // Write to disk the contents, mapped pages included, and the file's entry in its folder.
  absl::Status SyncContents() const;
  absl::Status SyncName() const;

 private:
  int descriptor_ = -1;  // That of one of the next two.
  internal::Descriptor opened_;
  internal::DraftFile draft_;
  std::string path_;
  mutable std::atomic<bool> synced_whole_disk_ = false;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_H_
