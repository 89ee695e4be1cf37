// Replays a recorded program's allocations on a Heap that also has Reallocate(block, size).

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REPLAY_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REPLAY_H_

#include <cstddef>
#include <cstdint>
#include <span>

#include "runtime/benchmarks/workloads/churn.h"

namespace coppice::bench {

// Gives the block in `slot` a new size: from none is an allocation, and to 0 a free. A trace is an
// array of these, as driver/trace.py writes it, and leaves every slot empty.
struct TraceEvent {
  uint32_t slot;
  uint32_t size;
};

// `slots` has a null entry for each slot of the trace.
template <class Heap>
uint64_t Replay(Heap& heap, std::span<const TraceEvent> trace, uint8_t** slots) {
  uint64_t checksum = 0;
  for (const auto [slot, size] : trace) {
    uint8_t*& block = slots[slot];
    if (size == 0) {
      checksum += *block;
      heap.Free(block);
      block = nullptr;
    } else {
      void* memory = block == nullptr ? heap.Allocate(size) : heap.Reallocate(block, size);
      block = Stamp<Touch::kEveryPage>(memory, size);
    }
  }
  return checksum;
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REPLAY_H_
