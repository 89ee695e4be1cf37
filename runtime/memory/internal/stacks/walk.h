// Walks the calling thread's stack by the unwind tables, so that it needs no frame pointers.
//
// On x86-64 the walk is our own. The C++ library's is twenty times slower, and it locks and calls
// malloc once a JIT has registered tables, so a walk from inside that malloc would wait for itself.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_WALK_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_WALK_H_

#include <cstddef>
#include <span>

#include "runtime/memory/internal/stacks/module.h"

namespace coppice::internal {

// Fills `frames`, innermost first, and returns how many there are. The walk ends at code that has
// no unwind tables in a module, as a JIT's has not. On other processors it may call malloc.
size_t WalkStack(std::span<Frame> frames);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_WALK_H_
