#include "runtime/internal/draft_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdio>

namespace coppice::internal {
namespace {

// Calls `create` with hidden names beside `path` until one is free. Returns that name, or "".
template <class Create>
std::string TakeHiddenName(const std::string& path, Create create) {
  static std::atomic<uint64_t> serial = 0;
  while (true) {
    std::string name =
        FolderOf(path) + ".coppice-" + std::to_string(getpid()) + "-" + std::to_string(serial++);
    if (create(name)) return name;
    if (errno != EEXIST) return "";
  }
}

bool RenameIfAbsent(const std::string& from, const std::string& to) {
  if (renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), RENAME_NOREPLACE) == 0) return true;
  if (errno == EEXIST) return false;
  if (linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), 0) == 0) {
    unlink(from.c_str());
    return true;
  }
  if (errno == EEXIST) return false;
  // The file system has no way to refuse a name that is taken, so publishers take turns to look.
  const Descriptor folder = Descriptor::Open(FolderOf(to), O_RDONLY | O_DIRECTORY);
  if (!folder || TEMP_FAILURE_RETRY(flock(folder.get(), LOCK_EX)) != 0) return false;
  struct stat info;
  const bool taken = lstat(to.c_str(), &info) == 0;
  const bool renamed = !taken && rename(from.c_str(), to.c_str()) == 0;
  const int error = taken ? EEXIST : errno;
  flock(folder.get(), LOCK_UN);  // Closing would leave the lock with a child forked meanwhile.
  errno = error;
  return renamed;
}

}  // namespace

std::string FolderOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "./" : path.substr(0, slash + 1);
}

DraftFile::~DraftFile() {
  if (has_hidden_name_) unlink(hidden_path_.c_str());
}

bool DraftFile::Create(const std::string& path, mode_t mode) {
  path_ = path;
  file_ = Descriptor::Open(FolderOf(path), O_TMPFILE | O_RDWR, mode);
  // A link to a name that is taken gets as far as EEXIST only if we have a way to link the file.
  if (file_ && !LinkAs(FolderOf(path) + ".") && errno == EEXIST) return true;
  hidden_path_ = TakeHiddenName(path, [&](const std::string& name) {
    file_ = Descriptor::Open(name, O_CREAT | O_EXCL | O_RDWR, mode);
    return static_cast<bool>(file_);
  });
  has_hidden_name_ = !hidden_path_.empty();
  return has_hidden_name_;
}

bool DraftFile::PublishIfAbsent() {
  if (!has_hidden_name_) return LinkAs(path_);
  has_hidden_name_ = !RenameIfAbsent(hidden_path_, path_);
  return !has_hidden_name_;
}

bool DraftFile::CloseAndReplace() {
  // Only a rename can replace a file, and it needs a name to start from.
  const std::string name =
      has_hidden_name_ ? hidden_path_
                       : TakeHiddenName(path_, [&](const std::string& to) { return LinkAs(to); });
  if (name.empty()) return false;
  has_hidden_name_ = false;
  if (file_.Close() && rename(name.c_str(), path_.c_str()) == 0) return true;
  const int error = errno;
  unlink(name.c_str());
  errno = error;
  return false;
}

bool DraftFile::LinkAs(const std::string& name) const {
  if (linkat(file_.get(), "", AT_FDCWD, name.c_str(), AT_EMPTY_PATH) == 0) return true;
  if (errno != ENOENT) return false;
  // Before Linux 6.10 that takes a privilege, and this way takes /proc.
  const std::string self = "/proc/self/fd/" + std::to_string(file_.get());
  return linkat(AT_FDCWD, self.c_str(), AT_FDCWD, name.c_str(), AT_SYMLINK_FOLLOW) == 0;
}

}  // namespace coppice::internal
