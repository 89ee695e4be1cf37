// A heap profile in pprof's format, profile.proto, uncompressed.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PPROF_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PPROF_H_

#include <string>

#include "runtime/memory/internal/profile/sample_table.h"

namespace coppice::internal {

// It names every frame itself, and has the mappings and build IDs from which pprof can add lines.
std::string EncodePprof(const Profile& profile);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PPROF_H_
