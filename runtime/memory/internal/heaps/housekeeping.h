// Gives unused memory back, with no thread of its own: slow paths do what has fallen due.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HOUSEKEEPING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HOUSEKEEPING_H_

#include <chrono>

#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {

// Sets the time between rounds. Memory that lies unused from one round to the next is returned to
// the OS; with no time between them, a free span is returned at once.
void SetRoundInterval(std::chrono::milliseconds interval);

// Collects a slot's remote frees and releases what its heaps can spare. The caller holds its lock.
void TidySlot(ThreadSlot& slot, Effort effort);

// The rest are called with no lock held.

void DoHousekeeping();

// For slow paths that are too frequent to read the clock every time.
inline void DoHousekeepingSometimes() {
  if (++this_thread.slow_calls % 32 == 0) [[unlikely]] {
    DoHousekeeping();
  }
}

// Empties every slot's caches, idle threads' too, so that limits have room again.
void DropCaches(Effort effort);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_HOUSEKEEPING_H_
