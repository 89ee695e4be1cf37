// Call stacks, for debug arenas and the heap profile. Equal stacks share one record, which lasts as
// long as the process. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/stacks/module.h"

namespace coppice::internal {

struct Stack {
  // Innermost first. They follow the record.
  std::span<const Frame> frames() const {
    return {reinterpret_cast<const Frame*>(this + 1), depth};
  }

  uint64_t hash;
  size_t depth;
  // The depot is a tree that branches on the bits of the hash, so it never has to be rebuilt.
  std::array<std::atomic<Stack*>, 4> branches{};
};

// A debug arena keeps two stacks for every block, so it keeps short ones.
inline constexpr size_t kDebugStackDepth = 26;
inline constexpr size_t kMaxStackDepth = 128;

// The innermost frames of the caller's stack, or null if they cannot be had.
const Stack* CaptureStack(size_t depth = kDebugStackDepth);

// Visits each frame outside the runtime, with its function's name, or else its module and offset.
// Does not allocate.
void ForEachFrame(const Stack& stack, absl::FunctionRef<void(void*, const char*)> visit);

// Prints the frames under a heading, unless `stack` is null.
void PrintStack(const char* heading, const Stack* stack);

// Guards the heap profile's samples. It is here so that fork can take it.
SpinLock& SampleTableLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_STACK_DEPOT_H_
