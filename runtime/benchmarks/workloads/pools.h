// Replays a recorded program's calls to APR's pools. Pools has a type Pool, and the static
// functions Create(parent), Clear(pool), Destroy(pool) and Allocate(pool, size). Clear and Destroy
// take the pool's descendants with them.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_POOLS_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_POOLS_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "runtime/benchmarks/workloads/churn.h"

namespace coppice::bench {

// A trace is an array of these, as driver/trace.py writes it. Slot 0 is the pool above all others,
// and the last event clears it.
struct PoolEvent {
  enum Call : uint32_t { kAllocate, kCreate, kClear, kDestroy };

  Call call : 2;
  uint32_t slot : 30;
  uint32_t argument;  // The size to allocate, which is not 0, or the slot of a new pool's parent.
};

// Subversion takes 16 MiB for a cache that it barely uses. Written whole, that would be most of any
// allocator's peak.
inline constexpr uint32_t kMostWritten = 128 << 10;

template <class Pools>
struct PoolSlot {
  typename Pools::Pool* pool;
  const uint8_t* newest_block;
};

template <class Pools>
uint64_t ReplayPools(std::span<const PoolEvent> trace, PoolSlot<Pools>* slots) {
  uint64_t checksum = 0;
  for (const PoolEvent event : trace) {
    PoolSlot<Pools>& slot = slots[event.slot];
    if (event.call == PoolEvent::kAllocate) [[likely]] {
      void* block = Pools::Allocate(slot.pool, event.argument);
      slot.newest_block = Stamp<Touch::kEveryPage>(block, std::min(event.argument, kMostWritten));
      continue;
    }
    if (event.call == PoolEvent::kCreate) {
      slot.pool = Pools::Create(slots[event.argument].pool);
    } else {
      if (slot.newest_block != nullptr) checksum += *slot.newest_block;
      event.call == PoolEvent::kClear ? Pools::Clear(slot.pool) : Pools::Destroy(slot.pool);
    }
    slot.newest_block = nullptr;
  }
  return checksum;
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_POOLS_H_
