#include "runtime/offset/internal/file.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdlib>

#include "absl/strings/str_cat.h"

namespace coppice::offset_internal {
namespace {

constexpr int64_t kStatBlockSize = 512;

absl::Status Failed(absl::string_view what) { return absl::ErrnoToStatus(errno, what); }

absl::Status AlreadyExists() { return absl::AlreadyExistsError("the file already exists"); }

std::string PathOfDescriptor(int descriptor) { return absl::StrCat("/proc/self/fd/", descriptor); }

std::string FolderOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "." : path.substr(0, slash + 1);
}

std::string Absolute(const std::string& path) {
  char resolved[PATH_MAX];
  return realpath(path.c_str(), resolved) != nullptr ? resolved : path;
}

}  // namespace

absl::StatusOr<File> File::Open(const std::string& path, bool writable) {
  // O_NONBLOCK, or a FIFO would hang here.
  File file(open(path.c_str(), (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  struct stat info;
  if (file.descriptor_ < 0 || fstat(file.descriptor_, &info) != 0) return Failed("cannot open");
  if (!S_ISREG(info.st_mode)) return absl::InvalidArgumentError("not a regular file");
  return file;
}

absl::StatusOr<File> File::CreateHidden(const std::string& path) {
  struct stat info;
  if (lstat(path.c_str(), &info) == 0) return AlreadyExists();

  File unnamed(open(FolderOf(path).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666));
  if (unnamed.descriptor_ >= 0 &&
      access(PathOfDescriptor(unnamed.descriptor_).c_str(), F_OK) == 0) {
    return unnamed;
  }
  static std::atomic<uint64_t> serial = 0;
  while (true) {
    std::string name = absl::StrCat(FolderOf(path), "/.coppice-", getpid(), "-", serial++);
    File file(open(name.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0666));
    if (file.descriptor_ >= 0) {
      file.temporary_path_ = std::move(name);
      return file;
    }
    if (errno != EEXIST) return Failed("cannot create");
  }
}

File& File::operator=(File&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(temporary_path_, other.temporary_path_);
  std::swap(published_in_, other.published_in_);
  return *this;
}

File::~File() {
  if (!temporary_path_.empty()) unlink(temporary_path_.c_str());
  if (descriptor_ >= 0) close(descriptor_);
}

absl::Status File::Publish(const std::string& path) {
  const std::string source =
      temporary_path_.empty() ? PathOfDescriptor(descriptor_) : temporary_path_;
  if (linkat(AT_FDCWD, source.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    return errno == EEXIST ? AlreadyExists() : Failed("cannot create");
  }
  if (!temporary_path_.empty()) unlink(std::exchange(temporary_path_, {}).c_str());
  published_in_ = Absolute(FolderOf(path));
  return absl::OkStatus();
}

absl::StatusOr<File> File::Reopen() const {
  absl::StatusOr<File> file = Open(PathOfDescriptor(descriptor_), /*writable=*/true);
  if (file.ok()) file->published_in_ = published_in_;
  return file;
}

absl::Status File::TryLock(Lock lock) const {
  struct flock whole = {};
  whole.l_type = lock == Lock::kShared ? F_RDLCK : F_WRLCK;
  if (fcntl(descriptor_, F_OFD_SETLK, &whole) == 0) return absl::OkStatus();
  if (errno != EAGAIN && errno != EACCES) return Failed("cannot lock");
  return absl::UnavailableError(lock == Lock::kShared
                                    ? "the file is being resized, or is open for a single thread"
                                    : "the file is open elsewhere");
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
  const ssize_t count = TEMP_FAILURE_RETRY(pwrite(descriptor_, bytes, size, offset));
  if (count < 0) return Failed("cannot write");
  return static_cast<size_t>(count) == size ? absl::OkStatus()
                                            : absl::ResourceExhaustedError("the disk is full");
}

absl::Status File::Truncate(uint64_t size) const {
  return TEMP_FAILURE_RETRY(ftruncate(descriptor_, size)) == 0 ? absl::OkStatus()
                                                               : Failed("cannot truncate");
}

absl::Status File::CheckRoomFor(uint64_t size) const {
  struct stat info;
  if (fstat(descriptor_, &info) != 0) return Failed("cannot read the size");
  // Going past this limit would raise SIGXFSZ.
  rlimit limit;
  if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the file needs ", size, " bytes, and the process's file size limit is ", limit.rlim_cur));
  }
  struct statvfs disk;
  if (fstatvfs(descriptor_, &disk) != 0 || disk.f_blocks == 0) return absl::OkStatus();
  const uint64_t room = disk.f_bfree * disk.f_frsize + info.st_blocks * kStatBlockSize;
  if (size <= room) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("no space on the disk: the file needs ", size, " bytes and can have ", room));
}

bool File::HasHoles() const {
  struct stat info;
  return fstat(descriptor_, &info) != 0 || info.st_blocks * kStatBlockSize < info.st_size;
}

absl::Status File::Reserve(uint64_t size) const {
  struct stat info;
  if (fstat(descriptor_, &info) != 0) return Failed("cannot read the size");
  if (absl::Status status = CheckRoomFor(size); !status.ok()) return status;
  int error;
  do {
    // Where the kernel cannot do it, posix_fallocate rewrites bytes, which would race with other
    // users of a published file.
    error = info.st_size == 0 ? posix_fallocate(descriptor_, 0, size)
                              : (fallocate(descriptor_, 0, 0, size) == 0 ? 0 : errno);
  } while (error == EINTR);
  if (error == 0 || error == EOPNOTSUPP) return absl::OkStatus();
  return absl::ErrnoToStatus(error, absl::StrCat("cannot reserve ", size, " bytes of disk"));
}

absl::Status File::Sync() const {
  if (fsync(descriptor_) != 0) return Failed("cannot flush");
  if (published_in_.empty()) return absl::OkStatus();
  const File folder(open(published_in_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // A folder that has moved, or that we may not read, is beyond our reach.
  if (folder.descriptor_ >= 0 && fsync(folder.descriptor_) != 0)
    return Failed("cannot flush the folder");
  return absl::OkStatus();
}

}  // namespace coppice::offset_internal
