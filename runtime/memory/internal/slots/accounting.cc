#include "runtime/memory/internal/slots/accounting.h"

#include <algorithm>
#include <cstdint>

namespace coppice::internal {

namespace {

size_t RoomIn(const ArenaState& tracker, size_t held) {
  const size_t limit = tracker.limit.get();
  return limit == 0 ? SIZE_MAX : limit - std::min(limit, held);
}

bool ChargeOne(ArenaState& tracker, size_t bytes) {
  size_t held = tracker.subtree_held.load(std::memory_order_relaxed);
  do {
    if (bytes > RoomIn(tracker, held)) return false;
  } while (
      !tracker.subtree_held.compare_exchange_weak(held, held + bytes, std::memory_order_relaxed));
  return true;
}

// A slot may have reported giving back what another has not yet reported taking.
size_t NotBelowZero(size_t sum) { return static_cast<ptrdiff_t>(sum) < 0 ? 0 : sum; }

}  // namespace

constinit ProcessTotals process_totals;

bool ChargeTrackers(ArenaState* tracker, size_t bytes, const ArenaState* stop) {
  for (ArenaState* at = tracker; at != stop; at = NextTracker(*at)) {
    if (!ChargeOne(*at, bytes)) {
      RefundTrackers(tracker, bytes, at);
      this_thread.refused_by = at;
      return false;
    }
  }
  return true;
}

void RefundTrackers(ArenaState* tracker, size_t bytes, const ArenaState* stop) {
  for (; tracker != stop; tracker = NextTracker(*tracker)) AddTo(tracker->subtree_held, 0 - bytes);
}

void RaiseTrackersPeaks(ArenaState* tracker) {
  for (; tracker != nullptr; tracker = NextTracker(*tracker)) {
    RaiseTo(tracker->subtree_peak, tracker->subtree_held.load(std::memory_order_relaxed));
  }
}

size_t Headroom(const ArenaState& arena) {
  size_t room = SIZE_MAX;
  for (const ArenaState* at = arena.tracker; at != nullptr; at = NextTracker(*at)) {
    room = std::min(room, RoomIn(*at, at->subtree_held.load(std::memory_order_relaxed)));
  }
  return room;
}

void ReportToProcess(ThreadSlot& slot) {
  const auto change = static_cast<size_t>(slot.unreported.get());
  slot.unreported.set(0);
  const size_t held = NotBelowZero(AddTo(process_totals.held, change));
  RaiseTo(process_totals.peak, held);
  RaiseTo(process_totals.recent_peak, held);
}

size_t ProcessHeld() {
  size_t held = process_totals.held.load(std::memory_order_relaxed);
  for (const ThreadSlot& slot : UsedSlots()) held += static_cast<size_t>(slot.unreported.get());
  return NotBelowZero(held);
}

size_t ProcessPeak() {
  RaiseTo(process_totals.peak, ProcessHeld());  // So that it never falls below an earlier answer.
  return process_totals.peak.load(std::memory_order_relaxed);
}

size_t TakeRecentPeak() {
  const size_t held = ProcessHeld();
  RaiseTo(process_totals.peak, held);
  return std::max(held, process_totals.recent_peak.exchange(held, std::memory_order_relaxed));
}

}  // namespace coppice::internal
