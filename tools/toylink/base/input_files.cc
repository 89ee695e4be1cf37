#include "tools/toylink/base/input_files.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <string>

#include "absl/cleanup/cleanup.h"
#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"

namespace coppice::toylink {
namespace {

constexpr size_t kResidentBudget = 8 << 20;
constexpr size_t kLargestCopiedFile = 4096;  // Reading these is cheaper than mapping them.
constexpr size_t kMaxMappings = 30000;       // Linux allows a process 65,530 by default.
constexpr int kSpareDescriptors = 64;
constexpr size_t kMaxPipeSize = 1 << 30;

Bytes ReadFile(int descriptor, size_t size, std::string_view path) {
  const MutableBytes bytes = NewSpan<uint8_t>(size);
  size_t done = 0;
  while (done < size) {
    const ssize_t count = read(descriptor, bytes.data() + done, size - done);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) FailWithErrno("read", path);
    if (count > 0) done += count;
  }
  return bytes.first(done);
}

Bytes ReadPipe(int descriptor, std::string_view path) {
  ByteBuffer buffer;
  char block[4096];
  while (const ssize_t count = read(descriptor, block, sizeof(block))) {
    if (count < 0 && errno != EINTR) FailWithErrno("read", path);
    if (count > 0) buffer.Append(block, count);
    if (buffer.size() > kMaxPipeSize) Fail("%s: more than 1 GiB of input from a pipe", path);
  }
  return buffer.Release();
}

void* Start(const InputFile& file) { return const_cast<uint8_t*>(file.bytes.data()); }

// Returns the number below which descriptors may be kept open.
int MakeRoomForDescriptors(size_t count) {
  rlimit limit = {};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlim_t wanted = std::min(count, kMaxMappings) + 4 * kSpareDescriptors;
  const rlimit raised = {std::min(wanted, limit.rlim_max), limit.rlim_max};
  if (limit.rlim_cur < wanted && setrlimit(RLIMIT_NOFILE, &raised) == 0) limit = raised;
  const int usable =
      static_cast<int>(std::min<rlim_t>(limit.rlim_cur, INT32_MAX)) - kSpareDescriptors;
  // Once there are threads, each growth of the kernel's table stalls for milliseconds.
  const int high =
      count == 0 ? -1 : fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, std::min<int>(usable, wanted));
  if (high >= 0) close(high);
  return usable;
}

}  // namespace

void InputFile::CopyOut(Bytes part, void* out) const {
  auto* place = static_cast<uint8_t*>(out);
  if (descriptor < 0) {
    std::copy(part.begin(), part.end(), place);
    return;
  }
  while (!part.empty()) {
    const ssize_t count = pread(descriptor, place, part.size(), part.data() - bytes.data());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) FailWithErrno("read", path);
    if (count == 0) Fail("%s: the file shrank during the link", path);
    part = part.subspan(count);
    place += count;
  }
}

InputFiles::InputFiles(std::string_view output_path, size_t expected_count)
    : arena_(CurrentArena()), descriptor_limit_(MakeRoomForDescriptors(expected_count)) {
  struct stat status;
  if (stat(std::string(output_path).c_str(), &status) == 0 && S_ISREG(status.st_mode)) {
    output_device_ = status.st_dev;
    output_inode_ = status.st_ino;
  }
}

InputFiles::~InputFiles() {
  for (const InputFile* file : mapped_) {
    if (file->mapped) munmap(Start(*file), file->bytes.size());
    if (file->descriptor >= 0) close(file->descriptor);
  }
}

InputFile& InputFiles::Open(std::string_view path) {
  ArenaScope scope(arena_);
  InputFile& file = *New<InputFile>();
  file.owner = this;
  file.path = CopyText(path);
  // Without O_NONBLOCK, opening a pipe that has no writer would wait for ever.
  const int descriptor = open(file.path.data(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor < 0) FailWithErrno("open", path);
  const absl::Cleanup closer = [&] {
    if (file.descriptor < 0) close(descriptor);
  };
  struct stat status;
  if (fstat(descriptor, &status) != 0) FailWithErrno("read", path);
  if (status.st_dev == output_device_ && status.st_ino == output_inode_) {
    Fail("%s is both an input and the output", path);
  }
  if (S_ISFIFO(status.st_mode)) {
    fcntl(descriptor, F_SETFL, 0);
    file.bytes = ReadPipe(descriptor, path);
  } else if (S_ISDIR(status.st_mode)) {
    Fail("cannot read %s: it is a directory", path);
  } else if (!TryMap(file, descriptor, status.st_size)) {
    file.bytes = ReadFile(descriptor, status.st_size, path);
  }
  total_size_ += file.bytes.size();
  return file;
}

bool InputFiles::TryMap(InputFile& file, int descriptor, size_t size) {
  if (size <= kLargestCopiedFile) return false;
  {
    std::lock_guard lock(mutex_);
    if (mapped_.size() >= kMaxMappings) return false;
    mapped_.push_back(&file);
    resident_.reserve(mapped_.capacity());  // DoneWith is called from destructors.
  }
  void* start = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  if (start == MAP_FAILED) return false;
  file.bytes = {static_cast<const uint8_t*>(start), size};
  file.mapped = true;
  if (descriptor < descriptor_limit_) file.descriptor = descriptor;

  return true;
}

void InputFiles::DoneWith(InputFile& file, size_t size) {
  if (!file.mapped) return;
  std::lock_guard lock(mutex_);
  if (!std::exchange(file.resident, true)) resident_.push_back(&file);
  resident_size_ += size;
  if (resident_size_ < kResidentBudget) return;
  // Whole files, because the kernel maps the neighbours of every page that is touched.
  for (InputFile* each : resident_) {
    madvise(Start(*each), each->bytes.size(), MADV_DONTNEED);
    each->resident = false;
  }
  resident_.clear();
  resident_size_ = 0;
}

}  // namespace coppice::toylink
