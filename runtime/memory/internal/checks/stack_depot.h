// Call stacks for debug arenas. Equal stacks share one record, which lasts as long as the process.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/base/spin_lock.h"

namespace coppice::internal {

struct Stack {
  std::array<void*, 22> frames;  // Innermost first, then nulls.
  uint64_t hash;
  const Stack* next_in_bucket;
};

// The caller's stack, or null if it cannot be had. The unwinder may call malloc.
const Stack* CaptureStack();

// Visits each frame outside the runtime, with its function's name. Does not allocate.
void ForEachFrame(const Stack& stack, absl::FunctionRef<void(void*, const char*)> visit);

// Prints the frames under a heading, unless `stack` is null.
void PrintStack(const char* heading, const Stack* stack);

SpinLock& StackDepotLock();
// No other lock is taken under this one.
SpinLock& SymbolizerLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_
