// The bytes that a region occupies in this process, aligned to at least kMaxAlignment.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_MEMORY_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_MEMORY_H_

#include <cstdint>
#include <utility>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/file.h"

namespace coppice::offset_internal {

class Memory {
 public:
  // These two start as zeros.
  static absl::StatusOr<Memory> OnHeap(uint64_t size);
  static absl::StatusOr<Memory> Anonymous(uint64_t size);
  static absl::StatusOr<Memory> OfFile(const File& file, uint64_t size, bool writable);

  Memory(Memory&& other) noexcept { *this = std::move(other); }
  Memory& operator=(Memory&& other) noexcept;
  ~Memory();

  char* base() const { return base_; }
  bool on_heap() const { return heap_block_ != nullptr; }

  // Maps another opening of the same file at the same address, letting go of the first.
  absl::Status Rebind(const File& file);

 private:
  Memory(char* base, uint64_t size, void* heap_block)
      : base_(base), size_(size), heap_block_(heap_block) {}

  static absl::StatusOr<Memory> Map(uint64_t size, int protection, int flags, int descriptor);

  char* base_ = nullptr;
  uint64_t size_ = 0;
  void* heap_block_ = nullptr;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_MEMORY_H_
