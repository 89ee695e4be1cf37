// What happens when memory runs out.
//
// The runtime drops its caches and retries, then releases the emergency reserve and retries. After
// that the Try functions return null and the others call the handler. Every arena stays usable.

#ifndef COPPICE_RUNTIME_MEMORY_OUT_OF_MEMORY_H_
#define COPPICE_RUNTIME_MEMORY_OUT_OF_MEMORY_H_

#include <cstddef>

#include "runtime/memory/arena.h"

namespace coppice {

struct AllocationFailure {
  const Arena* arena = nullptr;
  size_t size = 0;
  size_t alignment = 0;
  const Arena* limited_by = nullptr;  // Whose limit refused it; null if none did.
  size_t limit = 0;
};

// Runs on the failing thread, with no lock held, and may throw or longjmp. If it returns, the
// default handler runs: it reports the failure, with those of other threads at that moment, and
// aborts.
//
// A longjmp runs no destructors. It must not leave an ArenaScope (use SwapCurrentArena), and the
// block of an object that New had not finished stays until its arena ends.
using OutOfMemoryHandler = void (*)(const AllocationFailure& failure);

// Returns the previous one. Null is the default.
OutOfMemoryHandler SetOutOfMemoryHandler(OutOfMemoryHandler handler) noexcept;

// Sets memory aside, in place of any earlier reserve, to be released once, when the OS first
// refuses. Returns false, and keeps the earlier reserve, if there is not that much.
bool SetEmergencyReserve(size_t bytes) noexcept;

namespace internal {

// Describes the calling thread's last failure.
AllocationFailure LastFailure(ArenaState& arena, size_t size, size_t alignment = 8);

}  // namespace internal

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_OUT_OF_MEMORY_H_
