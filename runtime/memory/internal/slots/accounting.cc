#include "runtime/memory/internal/slots/accounting.h"

#include <algorithm>
#include <cstdint>

#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {
namespace {

// The root has no limit, so a limiter always has a parent.
ArenaState* NextLimiter(const ArenaState* limiter) { return limiter->parent->limiter; }

bool ChargeOne(ArenaState& limiter, size_t bytes) {
  size_t charged = limiter.charged.load(std::memory_order_relaxed);
  do {
    if (bytes > limiter.limit - charged) return false;
  } while (
      !limiter.charged.compare_exchange_weak(charged, charged + bytes, std::memory_order_relaxed));
  return true;
}

void RefundUpTo(ArenaState* limiter, const ArenaState* stop, size_t bytes) {
  for (; limiter != stop; limiter = NextLimiter(limiter)) {
    limiter->charged.fetch_sub(bytes, std::memory_order_relaxed);
  }
}

}  // namespace

bool ChargeLimits(ArenaState* limiter, size_t bytes) {
  for (ArenaState* at = limiter; at != nullptr; at = NextLimiter(at)) {
    if (!ChargeOne(*at, bytes)) {
      RefundUpTo(limiter, at, bytes);
      this_thread.refused_by = at;
      return false;
    }
  }
  return true;
}

void RefundLimits(ArenaState* limiter, size_t bytes) { RefundUpTo(limiter, nullptr, bytes); }

size_t Headroom(const ArenaState& arena) {
  size_t room = SIZE_MAX;
  for (const ArenaState* at = arena.limiter; at != nullptr; at = NextLimiter(at)) {
    room = std::min(room, at->limit - at->charged.load(std::memory_order_relaxed));
  }
  return room;
}

}  // namespace coppice::internal
