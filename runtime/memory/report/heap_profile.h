// A sampled profile of the heap, by call stack and by arena, cheap enough to leave on. It covers
// unchecked arenas, MemSpaces and Coppice's malloc. There is one for the process, and any thread
// may call. COPPICE_PROFILE=FILE starts it with the process, and writes it at exit.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_HEAP_PROFILE_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_HEAP_PROFILE_H_

#include <cstddef>
#include <string>

namespace coppice {

// Forgets the earlier profile, and samples what is allocated from now on. With an interval of 0 or
// 1, every block is recorded. A MemSpace that is part-way through a page joins in at its next one.
void StartHeapProfile(size_t mean_bytes_between_samples = 512 << 10);

// The profile stays as it is now.
void StopHeapProfile();

// In pprof's format, profile.proto, with the sample types alloc_objects, alloc_space,
// inuse_objects, inuse_space and peak_space, and the arena's path in the label `arena`. It has no
// samples if it was never started.
std::string HeapProfile();

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_HEAP_PROFILE_H_
