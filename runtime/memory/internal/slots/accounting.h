// The bytes that arenas hold, the totals of subtrees, and limits. Unless it says otherwise, a
// function needs the lock of some slot, which keeps the chain of trackers still.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_

#include <atomic>
#include <cstddef>

#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Relaxed, all of them: they are counts, and publish nothing. With one thread a plain sum will do.
inline size_t AddTo(std::atomic<size_t>& count, size_t amount) {
  if (!IsSingleThreaded()) return count.fetch_add(amount, std::memory_order_relaxed) + amount;
  const size_t sum = count.load(std::memory_order_relaxed) + amount;
  count.store(sum, std::memory_order_relaxed);
  return sum;
}
inline void RaiseTo(std::atomic<size_t>& peak, size_t value) {
  size_t seen = peak.load(std::memory_order_relaxed);
  if (IsSingleThreaded()) return peak.store(value > seen ? value : seen, std::memory_order_relaxed);
  while (value > seen && !peak.compare_exchange_weak(seen, value, std::memory_order_relaxed)) {
  }
}

inline ArenaState* NextTracker(const ArenaState& tracker) {
  return tracker.parent != nullptr ? tracker.parent->tracker : nullptr;
}

// Counts `bytes` in `tracker` and those above it, short of `stop`. If a limit refuses, nothing is
// counted and this_thread.refused_by names it.
bool ChargeTrackers(ArenaState* tracker, size_t bytes, const ArenaState* stop = nullptr);
void RefundTrackers(ArenaState* tracker, size_t bytes, const ArenaState* stop = nullptr);
// Call once what was charged has really been taken.
void RaiseTrackersPeaks(ArenaState* tracker);

// How much more the limits allow the arena to hold; SIZE_MAX if there are none.
size_t Headroom(const ArenaState& arena);

// The process's total is shared by all threads, so each slot reports to it in batches.
inline constexpr ptrdiff_t kMostUnreported = 128 * kKiB;
void ReportToProcess(ThreadSlot& slot);

// These two need the lock of `slot`.
inline void CountTaken(ThreadSlot& slot, size_t bytes) {
  const ptrdiff_t unreported = slot.unreported.get() + static_cast<ptrdiff_t>(bytes);
  slot.unreported.set(unreported);
  if (unreported > kMostUnreported) [[unlikely]] {
    ReportToProcess(slot);
  }
}
inline void CountGiven(ThreadSlot& slot, size_t bytes) {
  const ptrdiff_t unreported = slot.unreported.get() - static_cast<ptrdiff_t>(bytes);
  slot.unreported.set(unreported);
  if (unreported < -kMostUnreported) [[unlikely]] {
    ReportToProcess(slot);
  }
}

// What all arenas hold, as reported so far. Peaks are right to within kMostUnreported a thread.
struct ProcessTotals {
  std::atomic<size_t> held{0};  // It may have wrapped below 0.
  std::atomic<size_t> peak{0};
  std::atomic<size_t> recent_peak{0};
};
extern ProcessTotals process_totals;

// These three need no lock. The first visits every slot, and is exact while all are quiet.
size_t ProcessHeld();
size_t ProcessPeak();
// The peak since the previous call.
size_t TakeRecentPeak();

inline void AddHeld(ArenaState& arena, size_t bytes) {
  RaiseTo(arena.peak, AddTo(arena.held, bytes));
}

// Takes `bytes` for an arena through `take`, which returns whether it could.
template <typename Take>
bool Acquire(ArenaState& arena, ThreadSlot& slot, size_t bytes, Take take) {
  ArenaState* tracker = arena.tracker;
  if (tracker != nullptr && !ChargeTrackers(tracker, bytes)) return false;
  if (!take()) {
    RefundTrackers(tracker, bytes);
    return false;
  }
  if (tracker != nullptr) RaiseTrackersPeaks(tracker);
  AddHeld(arena, bytes);
  CountTaken(slot, bytes);
  return true;
}

inline void Relinquish(ArenaState& arena, ThreadSlot& slot, size_t bytes) {
  AddTo(arena.held, 0 - bytes);
  if (arena.tracker != nullptr) RefundTrackers(arena.tracker, bytes);
  CountGiven(slot, bytes);
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_ACCOUNTING_H_
