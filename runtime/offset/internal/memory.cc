#include "runtime/offset/internal/memory.h"

#include <sys/mman.h>

#include <cerrno>
#include <cstdlib>

#include "absl/strings/str_cat.h"
#include "runtime/offset/internal/format.h"

namespace coppice::offset_internal {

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
  return Map(size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
}

absl::StatusOr<Memory> Memory::OfFile(const File& file, uint64_t size, bool writable) {
  return Map(size, writable ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, file.descriptor());
}

absl::StatusOr<Memory> Memory::Map(uint64_t size, int protection, int flags, int descriptor) {
  void* base = mmap(nullptr, size, protection, flags, descriptor, 0);
  if (base != MAP_FAILED) return Memory(static_cast<char*>(base), size, nullptr);
  const int error = errno;
  return absl::ErrnoToStatus(error, absl::StrCat("cannot map ", size, " bytes"));
}

Memory& Memory::operator=(Memory&& other) noexcept {
  std::swap(base_, other.base_);
  std::swap(size_, other.size_);
  std::swap(heap_block_, other.heap_block_);
  return *this;
}

Memory::~Memory() {
  if (on_heap()) {
    std::free(heap_block_);
  } else if (base_ != nullptr) {
    munmap(base_, size_);
  }
}

absl::Status Memory::Rebind(const File& file) {
  void* base =
      mmap(base_, size_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file.descriptor(), 0);
  return base != MAP_FAILED ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot map");
}

}  // namespace coppice::offset_internal
