// Picks the blocks of unchecked arenas that the heap profile records.
//
// While it runs, inline allocation is shut out of every gate, and the paths behind it count down
// each thread's bytes. So while it does not, the fast path has nothing to do. A MemSpace counts its
// own bytes; see bump_space.h.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_

#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Obeys COPPICE_PROFILE. Start-up calls it, before any thread has a slot.
void SampleIfAsked();

// Numbers the profile that is running, and is 0 while there is none.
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

// What the inline path would have done, if a profile has shut it out and no sample is due.
[[gnu::always_inline]] inline void* AllocateBetweenSamples(ArenaState& arena, size_t size) {
  const ptrdiff_t left = this_thread.bytes_to_sample;
  if (size >= static_cast<size_t>(left) || this_thread.sampling_epoch != sampling_epoch.get()) {
    return nullptr;
  }
  void* block = AllocateFast(arena, size, &Gate::key);
  if (block != nullptr) this_thread.bytes_to_sample = left - static_cast<ptrdiff_t>(size);
  return block;
}

// No lock may be held in the rest.

// Forgets the earlier profile.
void StartSampling(size_t mean_interval);
// The profile's figures stay as they are now.
void StopSampling();

// `counted` is what the block took off the countdown.
void ReportSampleAllocated(ArenaState& arena, void* block, size_t size, size_t counted);
// Before a sampled block is freed or resized. It may be one of an earlier profile.
void ReportSampleFreed(void* block);
// Before an arena's blocks are released (`heir` is null) or merged, if it has samples.
void ReportSampledArenaEnds(ArenaState& arena, ArenaState* heir);
// After an arena has been given another parent.
void ReportArenaMoved(ArenaState& arena);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_SAMPLING_H_
