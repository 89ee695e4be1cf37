#include "runtime/memory/internal/arena/sampling.h"

#include <algorithm>

#include "runtime/memory/internal/arena/process.h"

namespace coppice::internal {

namespace {

// Release and acquire: a sampler is complete before it is called.
constinit std::atomic<const Sampler*> current{nullptr};

ptrdiff_t NextInterval(const Sampler& sampler) {
  return static_cast<ptrdiff_t>(std::min(sampler.next_interval(), kMaxRequest));
}

}  // namespace

constinit Relaxed<uint32_t> sampling_epoch;

void SetSampler(const Sampler* sampler) {
  static constinit uint32_t epochs = 0;
  InitializeProcess();
  const WorldLock lock;
  current.store(sampler, std::memory_order_release);
  sampling_epoch.set(sampler != nullptr ? ++epochs : 0);
  divert_allocations.set(sampler != nullptr);
  for (ThreadSlot& slot : UsedSlots()) {
    slot.gate.inline_key.set(sampler != nullptr ? kNoSlot : slot.gate.key.get());
  }
}

bool IsSampleDue(size_t size) {
  const Sampler* sampler = current.load(std::memory_order_acquire);
  if (sampler == nullptr || size > kMaxRequest) return false;
  if (const uint32_t epoch = sampling_epoch.get(); epoch != this_thread.sampling_epoch) {
    this_thread.sampling_epoch = epoch;
    this_thread.bytes_to_sample = NextInterval(*sampler) - static_cast<ptrdiff_t>(size);
    if (this_thread.bytes_to_sample > 0) return false;
  }
  this_thread.bytes_to_sample = NextInterval(*sampler);
  return true;
}

void ReportSampleAllocated(ArenaState& arena, void* block, size_t size) {
  if (!arena.has_samples.get()) arena.has_samples.set(true);
  if (const Sampler* sampler = current.load(std::memory_order_acquire)) {
    sampler->allocated(arena, block, size);
  }
}

void ReportSampleFreed(void* block) {
  if (const Sampler* sampler = current.load(std::memory_order_acquire)) sampler->freed(block);
}

}  // namespace coppice::internal
