// The settings that a user can make in the environment.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_

namespace coppice::internal {

// Applies COPPICE_HUGE_PAGES and COPPICE_PURGE_MS, and warns of a value that it cannot read.
void TuneFromEnvironment();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_
