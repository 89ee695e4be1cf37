// Large blocks that a thread has freed and may take again inside its gate, without splitting or
// coalescing. To their heap they are still in use.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_CACHE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_CACHE_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

class LargeCache {
 public:
  static constexpr size_t kMinBytes = 4 * kKiB;
  static constexpr size_t kMaxBytes = 4 * kMiB;

  // Blocks are made in these sizes, sixteen to each doubling, so that they can stand in for each
  // other.
  static size_t RoundToClass(size_t bytes) {
    return RoundUp(bytes, std::bit_floor(bytes) >> kStepLog);
  }

  // A block of at least `bytes`, and at most half as much again, or null. Taking the next sizes up
  // lets a few blocks serve nearly every request. The caller then calls CountTaken.
  void* Take(size_t bytes) {
    const size_t least = ClassOf(bytes - 1) + 1;
    const size_t word = least / 64;
    const size_t shift = least % 64;
    const auto near =
        static_cast<uint8_t>(filled_[word] >> shift | filled_[word + 1] << 1 << (63 - shift));
    if (near == 0) [[unlikely]] {
      return nullptr;
    }
    return Pop(least + static_cast<size_t>(std::countr_zero(near)));
  }
  void CountTaken(size_t bytes) { bytes_ -= bytes; }

  // False if the cache has no room for the block.
  bool Put(void* pointer, size_t bytes) {
    if (bytes_ + bytes > most_bytes_ || bytes - kMinBytes > kMaxBytes - kMinBytes) [[unlikely]] {
      return false;
    }
    bytes_ += bytes;
    const size_t size_class = ClassOf(bytes);
    auto* block = static_cast<FreeBlock*>(pointer);
    block->next = heads_[size_class];
    heads_[size_class] = block;
    filled_[size_class / 64] |= uint64_t{1} << (size_class % 64);
    return true;
  }

  // Empties the cache through `release`.
  template <typename Release>
  void Flush(Release release) {
    for (size_t word = 0; word < filled_.size(); ++word) {
      while (filled_[word] != 0) {
        release(Pop(64 * word + static_cast<size_t>(std::countr_zero(filled_[word]))));
      }
    }
    bytes_ = 0;
  }

  size_t bytes() const { return bytes_; }
  void set_most_bytes(size_t bytes) { most_bytes_ = bytes; }

  // The usable bytes of the blocks that have been taken, and of those that have been put.
  Relaxed<size_t> handed_out;
  Relaxed<size_t> freed;

 private:
  static constexpr int kStepLog = 4;
  static constexpr size_t kClasses = (std::countr_zero(kMaxBytes / kMinBytes) << kStepLog) + 1;

  // The largest class that a block of `bytes` can serve.
  static size_t ClassOf(size_t bytes) {
    const auto log = static_cast<size_t>(63 ^ __builtin_clzll(bytes));
    return ((log - std::countr_zero(kMinBytes) - 1) << kStepLog) + (bytes >> (log - kStepLog));
  }

  void* Pop(size_t size_class) {
    FreeBlock* block = heads_[size_class];
    heads_[size_class] = block->next;
    filled_[size_class / 64] &= ~(uint64_t{block->next == nullptr} << (size_class % 64));
    return block;
  }

  size_t bytes_ = 0;
  size_t most_bytes_ = 0;
  std::array<uint64_t, kClasses / 64 + 2> filled_{};
  std::array<FreeBlock*, kClasses> heads_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_LARGE_CACHE_H_
