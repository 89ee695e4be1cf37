#include "tools/toylink/base/input_files.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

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

}  // namespace

InputFiles::InputFiles(std::string_view output_path) : arena_(CurrentArena()) {
  struct stat status;
  if (stat(std::string(output_path).c_str(), &status) == 0 && S_ISREG(status.st_mode)) {
    output_device_ = status.st_dev;
    output_inode_ = status.st_ino;
  }
}

InputFiles::~InputFiles() {
  for (const InputFile* file : mapped_) {
    if (file->mapped) munmap(Start(*file), file->bytes.size());
  }
}

InputFile& InputFiles::Open(std::string_view path) {
  ArenaScope scope(arena_);
  InputFile& file = *New<InputFile>();
  file.path = CopyText(path);
  // Without O_NONBLOCK, opening a pipe that has no writer would wait for ever.
  const int descriptor = open(file.path.data(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor < 0) FailWithErrno("open", path);
  const absl::Cleanup closer = [descriptor] { close(descriptor); };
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
  }
  void* start = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  if (start == MAP_FAILED) return false;
  file.bytes = {static_cast<const uint8_t*>(start), size};
  file.mapped = true;
  return true;
}

void InputFiles::DoneWith(InputFile& file, size_t size) {
  if (!file.mapped) return;
  ArenaVector<InputFile*> dropped(arena_);
  {
    std::lock_guard lock(mutex_);
    if (!file.resident) resident_.push_back(&file);
    file.resident = true;
    resident_size_ += size;
    if (resident_size_ < kResidentBudget) return;
    dropped.swap(resident_);
    resident_size_ = 0;
    for (InputFile* each : dropped) each->resident = false;
  }
  // Whole files, because the kernel maps the neighbours of every page that is touched.
  for (const InputFile* each : dropped) madvise(Start(*each), each->bytes.size(), MADV_DONTNEED);
}

}  // namespace coppice::toylink
