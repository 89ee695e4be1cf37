// The bytes that arenas hold, and their limits. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_

#include <atomic>
#include <cstddef>

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Counts `bytes` against `limiter` and the limits above it. If one refuses, nothing is counted and
// this_thread.refused_by names it.
bool ChargeLimits(ArenaState* limiter, size_t bytes);
void RefundLimits(ArenaState* limiter, size_t bytes);

// How much more the limits allow the arena to hold.
size_t Headroom(const ArenaState& arena);

inline void AddHeld(ArenaState& arena, size_t bytes) {
  const size_t held = arena.held.fetch_add(bytes, std::memory_order_relaxed) + bytes;
  size_t peak = arena.peak.load(std::memory_order_relaxed);
  while (held > peak && !arena.peak.compare_exchange_weak(peak, held, std::memory_order_relaxed)) {
  }
}

// Takes `bytes` for an arena through `take`, which returns whether it could.
template <typename Take>
bool Acquire(ArenaState& arena, size_t bytes, Take take) {
  if (arena.limiter != nullptr && !ChargeLimits(arena.limiter, bytes)) return false;
  if (!take()) {
    RefundLimits(arena.limiter, bytes);
    return false;
  }
  AddHeld(arena, bytes);
  return true;
}

inline void Relinquish(ArenaState& arena, size_t bytes) {
  arena.held.fetch_sub(bytes, std::memory_order_relaxed);
  if (arena.limiter != nullptr) RefundLimits(arena.limiter, bytes);
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_
