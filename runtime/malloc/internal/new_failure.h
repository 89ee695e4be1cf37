// What operator new does once the heap has refused: it calls the new-handler and tries again until
// it has a block, and throws std::bad_alloc when there is no handler.
//
// new_linked.cc and new_preloaded.cc each define these. `caller` is where new was called from.

#ifndef COPPICE_RUNTIME_MALLOC_INTERNAL_NEW_FAILURE_H_
#define COPPICE_RUNTIME_MALLOC_INTERNAL_NEW_FAILURE_H_

#include <cstddef>
#include <new>

namespace coppice::internal {

void* RetryNew(size_t size, const void* caller);
void* RetryNew(size_t size, std::align_val_t alignment, const void* caller);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MALLOC_INTERNAL_NEW_FAILURE_H_
