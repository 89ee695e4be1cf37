// Picks blocks of unchecked arenas for a heap profile.
//
// While a sampler is set, inline allocation is shut out of every gate, and the paths behind it
// count down each thread's bytes. So without one, the fast path has nothing to do.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Its functions are called with no lock held, on any thread.
struct Sampler {
  // How many bytes the calling thread is to allocate before its next sample.
  size_t (*next_interval)();
  void (*allocated)(ArenaState& arena, void* block, size_t size);
  // Before a sampled block is freed or resized. The block may be one of an earlier sampler.
  void (*freed)(void* block);
};

// Null stops sampling. Calls that have begun may still come, so a Sampler must stay valid.
void SetSampler(const Sampler* sampler);

// Counts the samplers that have been set, and is 0 while there is none.
extern Relaxed<uint32_t> sampling_epoch;

// Counts an allocation. False is certain; after true, call IsSampleDue.
[[gnu::always_inline]] inline bool MaySample(size_t size) {
  const uint32_t epoch = sampling_epoch.get();
  if (epoch == 0) [[likely]] {
    return false;
  }
  return epoch != this_thread.sampling_epoch ||
         (this_thread.bytes_to_sample -= static_cast<ptrdiff_t>(size % (2 * kMaxRequest))) <= 0;
}
bool IsSampleDue(size_t size);

void ReportSampleAllocated(ArenaState& arena, void* block, size_t size);
void ReportSampleFreed(void* block);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_
