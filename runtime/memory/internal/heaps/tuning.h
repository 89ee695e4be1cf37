// The settings that a user can make in the environment.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_

#include <cstdint>
#include <optional>

namespace coppice::internal {

// Nothing if the variable is unset or empty; nothing and a warning if it is no number up to `most`.
std::optional<uint32_t> NumberInEnvironment(const char* variable, uint32_t most);

// Applies COPPICE_HUGE_PAGES and COPPICE_PURGE_MS, and warns of a value that it cannot read.
void TuneFromEnvironment();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_TUNING_H_
