#include "tools/toylink/base/output_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <optional>

#include "llvm/ADT/StringRef.h"
#include "llvm/Support/xxhash.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/signals.h"

namespace coppice::toylink {
namespace {

// /dev/stdout and its like are links that must stay, even when they lead to an ordinary file.
std::optional<int> DescriptorNamedBy(llvm::StringRef path) {
  if (path == "/dev/stdin") return STDIN_FILENO;
  if (path == "/dev/stdout") return STDOUT_FILENO;
  if (path == "/dev/stderr") return STDERR_FILENO;
  int number = 0;
  if (!path.consume_front("/dev/fd/") && !path.consume_front("/proc/self/fd/")) return std::nullopt;
  return path.getAsInteger(10, number) ? -1 : number;
}

}  // namespace

OutputFile::~OutputFile() {
  if (!draft_.hidden_path().empty()) StopRemovingOnSignal(draft_.hidden_path().c_str());
}

void OutputFile::Open(std::string_view path, bool executable) {
  path_ = path;
  struct stat status;
  const bool exists = stat(path_.c_str(), &status) == 0;
  if (exists && S_ISDIR(status.st_mode)) Fail("cannot write %s: it is a directory", path);
  // A number that the caller left closed may by now be an input's. Those close on exec.
  const std::optional<int> inherited = DescriptorNamedBy(path_);
  if (inherited && fcntl(*inherited, F_GETFD) != 0) Fail("cannot write %s: it is not open", path);
  if (inherited || (exists && !S_ISREG(status.st_mode))) {
    in_memory_ = internal::Descriptor::InMemory("toylink");
    if (!in_memory_) FailWithErrno("write", path);
    descriptor_ = in_memory_.get();
    return;
  }
  const SignalBlocker blocker;
  if (!draft_.Create(path_, executable ? 0777 : 0666)) FailWithErrno("create", path);
  if (!draft_.hidden_path().empty()) RemoveOnSignal(draft_.hidden_path().c_str());
  descriptor_ = draft_.descriptor();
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
  if (in_memory_) return CopyToDevice();
  const SignalBlocker blocker;
  if (!draft_.CloseAndReplace()) FailWithErrno("replace", path_);
}

void OutputFile::CopyToDevice() {
  const auto device = internal::Descriptor::Open(path_, O_WRONLY | O_TRUNC);
  if (!device) FailWithErrno("open", path_);
  char block[1 << 16];
  off_t offset = 0;
  while (const ssize_t size = pread(descriptor_, block, sizeof(block), offset)) {
    const ssize_t count = size < 0 ? size : write(device.get(), block, size);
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
