#include "runtime/memory/internal/heaps/housekeeping.h"

#include <algorithm>
#include <atomic>
#include <mutex>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/heaps/remote_free.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/pages/span_pool.h"

namespace coppice::internal {
namespace {

// A thread that grows by this much first sees whether idle threads' pages have been freed.
constexpr size_t kGrowthBetweenHelps = 2 * kMiB;

// Relaxed: they only say when work is due; the work itself takes locks.
constinit std::atomic<int64_t> last_round_ms{0};
constinit std::atomic<int64_t> interval_ms{500};
constinit std::atomic<uint32_t> rounds{0};

template <typename Work>
void ForEachUnlockedSlot(Work work) {
  for (ThreadSlot& slot : UsedSlots()) {
    if (std::unique_lock lock(slot.lock, std::try_to_lock); lock) work(slot);
  }
}

bool StartRoundIfDue() {
  const int64_t now = os::CoarseNow().count();
  int64_t last = last_round_ms.load(std::memory_order_relaxed);
  if (last != 0 && now - last < interval_ms.load(std::memory_order_relaxed)) return false;
  return last_round_ms.compare_exchange_strong(last, now, std::memory_order_relaxed) && last != 0;
}

void FlushCaches(ThreadSlot& slot) {
  for (Heap& heap : slot.active) heap.FlushCaches();
  slot.flushed_in_round.set(rounds.load(std::memory_order_relaxed));
}

}  // namespace

void SetRoundInterval(std::chrono::milliseconds interval) {
  // A round empties caches, so rounds without a pause would leave no fast path.
  constexpr int64_t kShortest = 10;
  interval_ms.store(std::max<int64_t>(interval.count(), kShortest), std::memory_order_relaxed);
  PurgeAtOnce(interval.count() <= 0);
}

void TidySlot(ThreadSlot& slot, Effort effort) {
  Drain(slot);
  const bool flushed = MayTouchCaches(slot);
  if (flushed) FlushCaches(slot);
  for (Heap& heap : slot.active) {
    if (!heap.Tidy(effort) && flushed) heap.Deactivate();
  }
  slot.chunks.Flush();
}

void DoHousekeeping() {
  if (StartRoundIfDue()) {
    const uint32_t previous = rounds.fetch_add(1, std::memory_order_relaxed);
    ForEachUnlockedSlot([previous](ThreadSlot& slot) {
      // A thread at work empties its own caches after each round. One that has not is idle.
      if (slot.flushed_in_round.get() != previous && !slot.active.empty()) TryPause(slot);
      TidySlot(slot, Effort::kIdle);
    });
    PurgeIdleSpans();
    PurgeIdleMetadata();
  }
  if (this_thread.grown >= kGrowthBetweenHelps) {
    this_thread.grown = 0;
    for (ThreadSlot& slot : UsedSlots()) {
      if (!HasPending(slot)) continue;
      if (std::unique_lock lock(slot.lock, std::try_to_lock); lock) Drain(slot);
    }
  }
  if (this_slot == kNoSlot) return;
  // The thread that ran the round left this one's caches alone.
  ThreadSlot& slot = slots[this_slot];
  if (slot.flushed_in_round.get() != rounds.load(std::memory_order_relaxed)) {
    std::lock_guard guard(slot.lock);
    TidySlot(slot, Effort::kCaches);
  }
}

void DropCaches(Effort effort) {
  for (ThreadSlot& slot : UsedSlots()) {
    std::lock_guard guard(slot.lock);
    Drain(slot);
    if (!slot.active.empty()) TryPause(slot);
    TidySlot(slot, effort);
  }
  if (effort == Effort::kEverything) PurgeAllMetadata();
}

}  // namespace coppice::internal
