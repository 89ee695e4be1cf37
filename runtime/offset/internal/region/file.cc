#include "runtime/offset/internal/region/file.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstdlib>

#include "absl/strings/str_cat.h"

namespace coppice::offset_internal {
namespace {

constexpr uint64_t kStatBlockSize = 512;

absl::Status Failed(absl::string_view what) { return absl::ErrnoToStatus(errno, what); }

absl::Status AlreadyExists() { return absl::AlreadyExistsError("the file already exists"); }

// It follows symbolic links, and stays right when the working directory changes.
std::string RealPath(const std::string& path) {
  char resolved[PATH_MAX];
  return realpath(path.c_str(), resolved) != nullptr ? resolved : path;
}

absl::Status Written(ssize_t count, size_t size) {
  if (count < 0) return Failed("cannot write");
  return static_cast<size_t>(count) == size ? absl::OkStatus()
                                            : absl::ResourceExhaustedError("the disk is full");
}

}  // namespace

absl::Status File::Open(const std::string& path, bool writable) {
  // O_NONBLOCK, or a FIFO would hang here.
  opened_ =
      internal::Descriptor::Open(path, (writable ? O_RDWR : O_RDONLY) | O_NONBLOCK | O_NOCTTY);
  descriptor_ = opened_.get();
  struct stat info;
  if (!opened_ || fstat(descriptor_, &info) != 0) return Failed("cannot open");
  if (!S_ISREG(info.st_mode)) return absl::InvalidArgumentError("not a regular file");
  path_ = RealPath(path);
  return absl::OkStatus();
}

absl::Status File::CreateHidden(const std::string& path) {
  struct stat info;
  if (lstat(path.c_str(), &info) == 0) return AlreadyExists();
  if (!draft_.Create(path, 0666)) return Failed("cannot create");
  descriptor_ = draft_.descriptor();
  path_ = path;
  return absl::OkStatus();
}

absl::Status File::Publish() {
  if (!draft_.PublishIfAbsent()) return errno == EEXIST ? AlreadyExists() : Failed("cannot create");
  path_ = RealPath(path_);
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> File::Size() const {
  struct stat info;
  if (fstat(descriptor_, &info) != 0) return Failed("cannot read the size");
  return info.st_size;
}

absl::Status File::Read(uint64_t offset, void* bytes, size_t size) const {
  const ssize_t count = TEMP_FAILURE_RETRY(pread(descriptor_, bytes, size, offset));
  if (count < 0) return Failed("cannot read");
  return static_cast<size_t>(count) == size ? absl::OkStatus()
                                            : absl::DataLossError("the file is cut short");
}

absl::Status File::Write(uint64_t offset, const void* bytes, size_t size) const {
  return Written(TEMP_FAILURE_RETRY(pwrite(descriptor_, bytes, size, offset)), size);
}

absl::Status File::WriteEnd(uint64_t offset, const void* bytes, size_t size) const {
  if (absl::Status status = CheckSizeLimit(offset + size); !status.ok()) return status;
  // This waits for these bytes and the length alone, where fsync would write the whole file.
  const iovec piece = {const_cast<void*>(bytes), size};
  return Written(TEMP_FAILURE_RETRY(pwritev2(descriptor_, &piece, 1, offset, RWF_DSYNC)), size);
}

absl::Status File::Truncate(uint64_t size) const {
  return TEMP_FAILURE_RETRY(ftruncate(descriptor_, size)) == 0 ? absl::OkStatus()
                                                               : Failed("cannot truncate");
}

absl::Status File::CheckSizeLimit(uint64_t size) {
  rlimit limit;
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || size <= limit.rlim_cur) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrCat(
      "the file needs ", size, " bytes, and the process's file size limit is ", limit.rlim_cur));
}

absl::Status File::CheckDiskFor(uint64_t bytes) const {
  struct stat info;
  if (fstat(descriptor_, &info) != 0) return Failed("cannot read the size");
  struct statfs disk;
  if (fstatfs(descriptor_, &disk) != 0 || disk.f_blocks == 0) return absl::OkStatus();
  const uint64_t room = disk.f_bfree * disk.f_frsize + info.st_blocks * kStatBlockSize;
  if (bytes <= room) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("no space on the disk: the file needs ", bytes, " bytes and can have ", room));
}

uint64_t File::SkipHole(uint64_t offset) const {
  const off_t data = lseek(descriptor_, offset, SEEK_DATA);
  if (data >= 0) return data;
  return errno == ENXIO ? ~uint64_t{0} : offset;
}

uint64_t File::FindHole(uint64_t offset) const {
  const off_t hole = lseek(descriptor_, offset, SEEK_HOLE);
  return hole >= 0 ? hole : offset;
}

bool File::IsInMemory() const {
  struct statfs disk;
  return fstatfs(descriptor_, &disk) == 0 && disk.f_type == TMPFS_MAGIC;
}

absl::Status File::Reserve(uint64_t offset, uint64_t size) const {
  // Not posix_fallocate: where the kernel cannot do it, that rewrites bytes, which would race with
  // the file's other users.
  if (TEMP_FAILURE_RETRY(fallocate(descriptor_, 0, offset, size)) == 0) return absl::OkStatus();
  const int error = errno;
  const std::string what = absl::StrCat("cannot reserve ", size, " bytes of disk");
  return error == EOPNOTSUPP ? absl::UnimplementedError(what) : absl::ErrnoToStatus(error, what);
}

void File::Unreserve(uint64_t offset, uint64_t size) const {
  fallocate(descriptor_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
}

absl::Status File::SyncContents() const {
  return fsync(descriptor_) == 0 ? absl::OkStatus() : Failed("cannot flush");
}

absl::Status File::SyncName() const {
  const internal::Descriptor folder =
      internal::Descriptor::Open(internal::FolderOf(path_), O_RDONLY | O_DIRECTORY);
  // EINVAL says that the file system has nothing to write for a folder.
  if (folder && (fsync(folder.get()) == 0 || errno == EINVAL)) return absl::OkStatus();
  if (folder) return Failed("cannot flush the folder");
  // The folder has moved, or we may no longer read it. Flushing the whole disk is slow, but once
  // is enough.
  if (!synced_whole_disk_ && syncfs(descriptor_) != 0) return Failed("cannot flush the disk");
  synced_whole_disk_ = true;
  return absl::OkStatus();
}

}  // namespace coppice::offset_internal
