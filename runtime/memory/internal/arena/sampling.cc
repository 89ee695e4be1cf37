#include "runtime/memory/internal/arena/sampling.h"

#include <mutex>

#include "runtime/memory/internal/arena/process.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/profile/profile_file.h"
#include "runtime/memory/internal/profile/sample_table.h"

namespace coppice::internal {
namespace {

// The caller holds a WorldLock, or no thread has a slot yet.
void SetSampling(bool on) {
  static constinit uint32_t epochs = 0;
  sampling_epoch.set(on ? ++epochs : 0);
  divert_allocations.set(on);
  for (ThreadSlot& slot : UsedSlots()) slot.gate.inline_key.set(on ? kNoSlot : slot.gate.key.get());
}

// Runs after the program's static destructors, and before the malloc's reports, which allocate.
[[gnu::destructor(103)]] void AtExit() {
  if (!HasProfileFile()) return;
  // Not StopSampling, which would wait for ever for the locks of threads that a fork left behind.
  sampling_epoch.set(0);
  WriteProfileFile();
}

}  // namespace

constinit Relaxed<uint32_t> sampling_epoch;

void SampleIfAsked() {
  ChooseProfileFile();
  if (!HasProfileFile()) return;
  OpenSampleTable(kDefaultSampleInterval);
  SetSampling(true);
}

void StartSampling(size_t mean_interval) {
  InitializeProcess();
  const WorldLock lock;
  OpenSampleTable(mean_interval);
  SetSampling(true);
}

void StopSampling() {
  InitializeProcess();
  const WorldLock lock;
  SetSampling(false);
  CloseSampleTable();
}

bool IsSampleDue(size_t size) {
  const uint32_t epoch = sampling_epoch.get();
  if (epoch != this_thread.sampling_epoch) {
    this_thread.sampling_epoch = epoch;
    const size_t interval = NextSampleInterval();
    if (size < interval) {
      this_thread.bytes_to_sample = static_cast<ptrdiff_t>(interval - size);
      return false;
    }
  }
  this_thread.bytes_to_sample = static_cast<ptrdiff_t>(NextSampleInterval());
  return epoch != 0;
}

void ReportSampleAllocated(ArenaState& arena, void* block, size_t size, size_t counted) {
  const Stack* stack = CaptureStack(kMaxStackDepth);
  if (stack == nullptr) return;
  std::lock_guard guard(MySlot().lock);
  AddSample(arena, block, *stack, size, counted);
}

void ReportSampleFreed(void* block) {
  if (sampling_epoch.get() != 0) RemoveSample(block);
}

void ReportSampledArenaEnds(ArenaState& arena, ArenaState* heir) {
  arena.has_samples.set(false);
  std::lock_guard guard(slots[arena.home.slot].lock);
  HandOverSamples(arena, heir);
}

void ReportArenaMoved(ArenaState& arena) {
  if (sampling_epoch.get() == 0) return;
  const WorldLock lock;
  WalkTree(arena, [](ArenaState& moved, size_t /*depth*/) {
    if (moved.has_samples.get()) HandOverSamples(moved, &moved);
  });
}

}  // namespace coppice::internal
