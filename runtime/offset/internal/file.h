// An open file, with the system calls that a region needs. Errors leave the path to the caller.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_FILE_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_FILE_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace coppice::offset_internal {

class File {
 public:
  enum class Lock { kShared, kExclusive };

  // Opens a regular file.
  static absl::StatusOr<File> Open(const std::string& path, bool writable);

  // Makes an empty file that nobody sees until `Publish` names it `path`.
  static absl::StatusOr<File> CreateHidden(const std::string& path);

  File(File&& other) noexcept { *this = std::move(other); }
  File& operator=(File&& other) noexcept;
  ~File();

  // Refuses to replace a file.
  absl::Status Publish(const std::string& path);

  // Opens the same file again for writing, with a lock of its own.
  absl::StatusOr<File> Reopen() const;

  // Takes or converts this opening's lock, which lasts until its last descriptor or mapping goes.
  // Never waits: a conflict is kUnavailable, and leaves the lock as it was.
  absl::Status TryLock(Lock lock) const;

  int descriptor() const { return descriptor_; }
  absl::StatusOr<uint64_t> Size() const;
  absl::Status Read(uint64_t offset, void* bytes, size_t size) const;
  absl::Status Write(uint64_t offset, const void* bytes, size_t size) const;
  absl::Status Truncate(uint64_t size) const;

  // Refuses a size that plainly exceeds the disk or the process's limit, without trying it.
  absl::Status CheckRoomFor(uint64_t size) const;

  bool HasHoles() const;

  // Gives the first `size` bytes their disk blocks, so that no store through a mapping can fail.
  absl::Status Reserve(uint64_t size) const;

  // Writes the contents to disk, mapped pages included, and a name given by `Publish`.
  absl::Status Sync() const;

 private:
  explicit File(int descriptor) : descriptor_(descriptor) {}

  int descriptor_ = -1;
  std::string temporary_path_;  // Where the file system cannot make a file with no name.
  std::string published_in_;    // A folder.
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_FILE_H_
