#include "runtime/memory/report/heap_profile.h"

#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/profile/pprof.h"
#include "runtime/memory/internal/profile/sample_table.h"

namespace coppice {

void StartHeapProfile(size_t mean_bytes_between_samples) {
  internal::StartSampling(mean_bytes_between_samples);
}

void StopHeapProfile() { internal::StopSampling(); }

std::string HeapProfile() { return internal::EncodePprof(internal::CopyProfile()); }

}  // namespace coppice
