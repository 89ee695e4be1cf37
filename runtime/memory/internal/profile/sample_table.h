// The heap profile's samples, and their sums by call stack and arena. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_SAMPLE_TABLE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_SAMPLE_TABLE_H_

#include <cstddef>
#include <string_view>
#include <vector>

#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

inline constexpr size_t kDefaultSampleInterval = size_t{512} << 10;

// Forgets the earlier profile.
void OpenSampleTable(size_t mean_interval);
// The figures stay as they are now.
void CloseSampleTable();

// The bytes up to and including the next one to sample. It takes no lock.
size_t NextSampleInterval();

// The two that take an arena read its path, so the caller holds the lock of some slot.

// The block was chosen from among `counted` bytes.
void AddSample(ArenaState& arena, const void* block, const Stack& stack, size_t size,
               size_t counted);
// `heir` is null if the arena's blocks are released, and the arena itself if it has a new path.
void HandOverSamples(const ArenaState& arena, ArenaState* heir);
// Does nothing if the block has no sample.
void RemoveSample(const void* block);

// Estimates for one call stack in one arena. What they point to lasts as long as the process.
struct SiteFigures {
  const Stack* stack = nullptr;
  std::string_view arena;  // The names from the root down, with slashes between.
  double allocated_blocks = 0;
  double live_blocks = 0;
  size_t allocated_bytes = 0;
  size_t live_bytes = 0;
  size_t bytes_at_peak = 0;
};

struct Profile {
  size_t mean_interval = 0;  // 0 if sampling has never been started.
  std::vector<SiteFigures> sites;
};

// It calls malloc.
Profile CopyProfile();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_SAMPLE_TABLE_H_
