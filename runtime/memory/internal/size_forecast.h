// Chooses the size of a new arena's first page.
//
// A thread that keeps creating arenas and destroying them is working through scopes, and the next
// is likely to need what the last ones did: a first page of that size spares it every slow path.
// A thread whose arenas pile up gets the smallest page, since those cost memory while they last.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SIZE_FORECAST_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SIZE_FORECAST_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/arena_state.h"
#include "runtime/memory/internal/chunk_pool.h"

namespace coppice::internal {

class SizeForecast {
 public:
  size_t page_bytes() const {
    if (confidence_ < kConfident) return kMinChunk;
    // A quarter more covers the page's map and the padding of small blocks.
    const size_t wanted = sizeof(ArenaState) + need_ + need_ / 4;
    return std::bit_ceil(std::clamp(wanted, kMinChunk, kUnit));
  }

  void Created() {
    if (++unmatched_ > kMaxNesting) confidence_ = unmatched_ = 0;
  }

  // `bytes` is what the arena took from starter pages.
  void Destroyed(size_t bytes) {
    if (unmatched_ == 0) return;
    --unmatched_;
    confidence_ += confidence_ < kConfident ? 1 : 0;
    need_ = std::max(static_cast<uint32_t>(std::min(bytes, kUnit)), need_ - need_ / 16);
  }

 private:
  // At most kMaxNesting arenas that last get a large page for every kConfident that were destroyed.
  static constexpr uint32_t kMaxNesting = 8;
  static constexpr uint32_t kConfident = 64;

  uint32_t need_ = 0;  // The recent maximum.
  uint32_t unmatched_ = 0;
  uint32_t confidence_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SIZE_FORECAST_H_
