#include "runtime/offset/internal/region/memory.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "absl/strings/str_cat.h"

namespace coppice::offset_internal {
namespace {

// MADV_POPULATE_READ and MADV_POPULATE_WRITE, which older C libraries do not name.
constexpr int kPopulateRead = 22;
constexpr int kPopulateWrite = 23;

absl::Status CannotMap(uint64_t size) {
  const int error = errno;
  return absl::ErrnoToStatus(error, absl::StrCat("cannot map ", size, " bytes"));
}

}  // namespace

absl::StatusOr<Memory> Memory::OnHeap(uint64_t size) {
  // calloc, since it leaves a large block's pages untouched.
  void* block = std::calloc(size + kMaxAlignment, 1);
  if (block == nullptr) {
    return absl::ResourceExhaustedError(absl::StrCat("cannot allocate ", size, " bytes"));
  }
  const uint64_t padding = -reinterpret_cast<uintptr_t>(block) % kMaxAlignment;
  return Memory(static_cast<char*>(block) + padding, size, block);
}

absl::StatusOr<Memory> Memory::Anonymous(uint64_t size) {
  return MapZeros(size, PROT_READ | PROT_WRITE, MAP_SHARED);
}

absl::StatusOr<Memory> Memory::Lazy(uint64_t size, Sharing sharing) {
  return MapZeros(size, PROT_READ | PROT_WRITE,
                  MAP_NORESERVE | (sharing == Sharing::kPrivate ? MAP_PRIVATE : MAP_SHARED));
}

absl::StatusOr<Memory> Memory::OfFile(const File& file, const std::vector<Extent>& extents,
                                      bool writable) {
  uint64_t size = 0;
  for (const Extent& extent : extents) size = std::max(size, extent.address + extent.size);
  absl::StatusOr<Memory> memory = MapZeros(size, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE);
  if (!memory.ok()) return memory;
  for (const Extent& extent : extents) {
    if (mmap(memory->base_ + extent.address, extent.size, PROT_READ | (writable ? PROT_WRITE : 0),
             MAP_SHARED | MAP_FIXED, file.descriptor(), extent.file_offset) == MAP_FAILED) {
      return CannotMap(size);
    }
  }
  return memory;
}

absl::StatusOr<Memory> Memory::MapZeros(uint64_t size, int protection, int flags) {
  void* base = mmap(nullptr, size, protection, flags | MAP_ANONYMOUS, -1, 0);
  if (base == MAP_FAILED) return CannotMap(size);
  return Memory(static_cast<char*>(base), size, nullptr);
}

Memory& Memory::operator=(Memory&& other) noexcept {
  std::swap(base_, other.base_);
  std::swap(size_, other.size_);
  std::swap(heap_block_, other.heap_block_);
  return *this;
}

Memory::~Memory() {
  if (heap_block_ != nullptr) {
    std::free(heap_block_);
  } else if (base_ != nullptr) {
    munmap(base_, size_);
  }
}

absl::Status Memory::Populate(uint64_t address, uint64_t size, bool writable) const {
  const uint64_t skew = address % sysconf(_SC_PAGESIZE);
  const int advice = writable ? kPopulateWrite : kPopulateRead;
  // EINVAL is from a kernel before 5.14, which has no way to do this.
  if (TEMP_FAILURE_RETRY(madvise(base_ + address - skew, size + skew, advice)) == 0 ||
      errno == EINVAL) {
    return absl::OkStatus();
  }
  return absl::ResourceExhaustedError("no space on the disk for the file's holes");
}

void Memory::Wipe() const { madvise(base_, size_, MADV_DONTNEED); }

}  // namespace coppice::offset_internal
