// Memory for the checks' metadata: between guard pages, and never shared with blocks. Any thread
// may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_METADATA_POOL_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_METADATA_POOL_H_

#include <cstddef>

#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {

inline constexpr size_t kMaxMetadata = 16 * kKiB;

// Aligned to a cache line, not cleared. Null if the OS has no more memory.
void* TakeMetadata(size_t bytes);
// `bytes` is what was asked for.
void GiveMetadata(void* memory, size_t bytes);

// Returns to the OS as much as has lain unused since the previous call.
void PurgeIdleMetadata();
// Returns all that is unused.
void PurgeAllMetadata();

SpinLock& MetadataPoolLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_METADATA_POOL_H_
