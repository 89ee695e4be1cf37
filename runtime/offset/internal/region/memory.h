// The bytes that a region occupies in this process, aligned to at least kMaxAlignment.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_MEMORY_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_MEMORY_H_

#include <cstdint>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/region/file.h"
#include "runtime/offset/internal/region/layout.h"

namespace coppice::offset_internal {

class Memory {
 public:
  enum class Sharing { kPrivate, kWithForks };

  // These three start as zeros. The system does not count `Lazy` memory until it is touched.
  static absl::StatusOr<Memory> OnHeap(uint64_t size);
  static absl::StatusOr<Memory> Anonymous(uint64_t size);
  static absl::StatusOr<Memory> Lazy(uint64_t size, Sharing sharing);

  static absl::StatusOr<Memory> OfFile(const File& file, const std::vector<Extent>& extents,
                                       bool writable);

  Memory() = default;
  Memory(Memory&& other) noexcept { *this = std::move(other); }
  Memory& operator=(Memory&& other) noexcept;
  ~Memory();

  char* base() const { return base_; }
  uint64_t size() const { return size_; }

  // Gives part of a file its pages now, so that a full disk is a status here and no SIGBUS later.
  absl::Status Populate(uint64_t address, uint64_t size, bool writable) const;

  // Makes private lazy memory zeros again, even while others use it.
  void Wipe() const;

 private:
  Memory(char* base, uint64_t size, void* heap_block)
      : base_(base), size_(size), heap_block_(heap_block) {}

  static absl::StatusOr<Memory> MapZeros(uint64_t size, int protection, int flags);

  char* base_ = nullptr;
  uint64_t size_ = 0;
  void* heap_block_ = nullptr;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_MEMORY_H_
