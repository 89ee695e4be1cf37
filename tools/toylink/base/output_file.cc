#include "tools/toylink/base/output_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>

#include "absl/cleanup/cleanup.h"
#include "llvm/Support/xxhash.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/signals.h"

namespace coppice::toylink {
namespace {

std::string DirectoryOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "./" : path.substr(0, slash + 1);
}

// Calls `create` with names beside `path` until one is free. Returns that name.
template <class Create>
std::string CreateTemporary(const std::string& path, Create create) {
  for (int attempt = 0;; ++attempt) {
    std::string name = absl::StrFormat("%s.toylink-%d-%d", DirectoryOf(path), getpid(), attempt);
    if (create(name.c_str())) return name;
    if (errno != EEXIST) FailWithErrno("create", path);
  }
}

// /dev/stdout and its like are links that must stay, even when they lead to an ordinary file.
bool NamesADescriptor(std::string_view path) {
  return path.starts_with("/dev/std") || path.starts_with("/dev/fd/") ||
         path.starts_with("/proc/self/fd/");
}

}  // namespace

OutputFile::~OutputFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (!temporary_path_.empty()) {
    unlink(temporary_path_.c_str());
    StopRemovingOnSignal(temporary_path_.c_str());
  }
}

void OutputFile::Open(std::string_view path, bool executable) {
  path_ = path;
  struct stat status;
  const bool exists = stat(path_.c_str(), &status) == 0;
  if (exists && S_ISDIR(status.st_mode)) Fail("cannot write %s: it is a directory", path);
  is_device_ = exists && (!S_ISREG(status.st_mode) || NamesADescriptor(path));
  if (is_device_) {
    descriptor_ = memfd_create("toylink", MFD_CLOEXEC);
    if (descriptor_ < 0) FailWithErrno("write", path);
    return;
  }
  const int mode = executable ? 0777 : 0666;
  if (access("/proc/self/fd", X_OK) == 0) {  // The way to give the file its name later.
    descriptor_ = open(DirectoryOf(path_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, mode);
  }
  if (descriptor_ < 0) OpenNamedTemporary(mode);
}

void OutputFile::OpenNamedTemporary(int mode) {
  const SignalBlocker blocker;
  temporary_path_ = CreateTemporary(path_, [&](const char* name) {
    descriptor_ = open(name, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode);
    return descriptor_ >= 0;
  });
  RemoveOnSignal(temporary_path_.c_str());
}

void OutputFile::Reserve(uint64_t size) {
  if (size == 0 || fallocate(descriptor_, 0, 0, size) == 0) return;
  if (errno == ENOSPC || errno == EFBIG || errno == EDQUOT) FailWithErrno("write", path_);
}

void OutputFile::Write(uint64_t offset, Bytes bytes) {
  if (recording_) {
    const uint64_t hash = llvm::xxHash64(llvm::StringRef(AsText(bytes)));
    std::lock_guard lock(mutex_);
    digests_.push_back({offset, hash});
  }
  while (!bytes.empty()) {
    const ssize_t count = pwrite(descriptor_, bytes.data(), bytes.size(), offset);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) FailWithErrno("write", path_);
    bytes = bytes.subspan(count);
    offset += count;
  }
}

void OutputFile::Commit() {
  if (is_device_) return CopyToDevice();
  const SignalBlocker blocker;
  if (temporary_path_.empty()) LinkIntoPlace();
  // Some file systems report a failed write only now. A program cannot run while it is open.
  if (close(std::exchange(descriptor_, -1)) != 0) FailWithErrno("write", path_);
  if (rename(temporary_path_.c_str(), path_.c_str()) != 0) FailWithErrno("replace", path_);
  StopRemovingOnSignal(temporary_path_.c_str());
  temporary_path_.clear();
}

// A link cannot replace a file, so the file gets a temporary name for an instant.
void OutputFile::LinkIntoPlace() {
  const std::string self = absl::StrFormat("/proc/self/fd/%d", descriptor_);
  temporary_path_ = CreateTemporary(path_, [&](const char* name) {
    return linkat(AT_FDCWD, self.c_str(), AT_FDCWD, name, AT_SYMLINK_FOLLOW) == 0;
  });
}

void OutputFile::CopyToDevice() {
  const int device = open(path_.c_str(), O_WRONLY | O_TRUNC | O_CLOEXEC);
  if (device < 0) FailWithErrno("open", path_);
  const absl::Cleanup closer = [device] { close(device); };
  char block[1 << 16];
  off_t offset = 0;
  while (const ssize_t size = pread(descriptor_, block, sizeof(block), offset)) {
    const ssize_t count = size < 0 ? size : write(device, block, size);
    if (count < 0 && errno != EINTR) FailWithErrno("write", path_);
    if (count > 0) offset += count;
  }
}

void WriteTextFile(std::string_view path, std::string_view text) {
  OutputFile file;
  file.Open(path, /*executable=*/false);
  file.Write(0, AsBytes(text));
  file.Commit();
}

}  // namespace coppice::toylink
