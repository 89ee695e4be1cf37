// Chooses the size of a new arena's first page.
//
// A thread that keeps creating arenas and destroying them is working through scopes, and the next
// is likely to need what the last ones did: a first page of that size spares it every slow path.
// A thread whose arenas pile up gets the smallest page, since those cost memory while they last.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_SIZE_FORECAST_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_SIZE_FORECAST_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/pages/chunk_pool.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

class SizeForecast {
 public:
  size_t page_bytes() const { return kMinChunk << order_; }

  void Created() {
    if (++unmatched_ > kMaxNesting) [[unlikely]] {
      *this = {};
    }
  }

  // `bytes` is what the arena took from starter pages.
  void Destroyed(size_t bytes) {
    unmatched_ -= unmatched_ != 0 ? 1 : 0;
    most_ = std::max(most_, bytes);
    if (++destroyed_ == kSample) [[unlikely]] {
      // A quarter more covers the page's map and the padding of small blocks.
      const size_t wanted = sizeof(ArenaState) + most_ + most_ / 4;
      order_ =
          static_cast<uint8_t>(ChunkOrder(std::bit_ceil(std::clamp(wanted, kMinChunk, kUnit))));
      most_ = destroyed_ = 0;
    }
  }

 private:
  // At most kMaxNesting arenas that last get a large page for every kSample that were destroyed.
  static constexpr uint8_t kMaxNesting = 8;
  static constexpr uint8_t kSample = 64;

  size_t most_ = 0;
  uint8_t destroyed_ = 0;
  uint8_t unmatched_ = 0;
  uint8_t order_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_SIZE_FORECAST_H_
