// Guesses whether a new arena will be short-lived, and what it will need.
//
// A thread that keeps creating arenas and soon destroying them is working through scopes. Large
// pages spare those their slow paths, and cost little since few are alive at once. Arenas that last
// get small pages, since what they leave unused costs memory all that time.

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
  bool expects_short_life() const { return credit_ >= kStake; }
  size_t first_page_bytes() const { return kMinChunk << (expects_short_life() ? order_ : 0); }

  void Created(ArenaState& arena, bool short_lived) {
    arena.short_lived = short_lived;
    arena.birth = ++created_;
    if (short_lived) credit_ -= kStake;
  }

  void Destroyed(const ArenaState& arena) {
    if (static_cast<uint8_t>(created_ - arena.birth) >= kShortLife) [[unlikely]] {
      return;
    }
    credit_ =
        static_cast<uint8_t>(std::min(credit_ + (arena.short_lived ? kStake : 0) + 1, +kMaxCredit));
    most_ = std::max(most_, arena.home.window.handed_out.get());
    if (++destroyed_ == kSample) [[unlikely]] {
      // A quarter more covers the page's map and the padding of small blocks.
      const size_t wanted = 2 * sizeof(ArenaState) + most_ + most_ / 4;
      order_ =
          static_cast<uint8_t>(ChunkOrder(std::bit_ceil(std::clamp(wanted, kMinChunk, kUnit))));
      most_ = destroyed_ = 0;
    }
  }

 private:
  // A guess of a short life stakes credit, which a short life wins back with one more. So guesses
  // are wrong for at most a dozen arenas in a row, and for one to every eight scopes.
  static constexpr uint8_t kStake = 8;
  static constexpr uint8_t kMaxCredit = 12 * kStake;
  static constexpr uint8_t kShortLife = 16;  // In arenas that the thread creates meanwhile.
  static constexpr uint8_t kSample = 64;

  size_t most_ = 0;
  uint8_t credit_ = 0;
  uint8_t created_ = 0;
  uint8_t destroyed_ = 0;
  uint8_t order_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_SIZE_FORECAST_H_
