// Every request that the runtime makes of the kernel. No function here allocates or changes errno.
// Addresses and sizes are multiples of PageSize().

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_OS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_OS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace coppice::internal::os {

size_t PageSize();

// Zeroed, readable and writable memory, or null. `alignment` is a power of two.
char* Map(size_t bytes, size_t alignment = 1);
// The same for the runtime's own tables: between inaccessible pages, and never on huge pages.
char* MapBetweenGuardPages(size_t bytes);
bool Unmap(void* base, size_t bytes);
// Grows a mapping where it is.
bool Extend(void* base, size_t bytes, size_t new_bytes);
// Moves a mapping, without copying it, in place of the one of `new_bytes` at `target`. On failure
// the first is intact and the second is gone.
bool Move(void* base, size_t bytes, size_t new_bytes, void* target);
// Returns the pages to the kernel; the range stays mapped and reads as zeros.
bool Purge(void* base, size_t bytes);
void AdviseHugePages(void* base, size_t bytes, bool wanted);

// A monotonic clock that all threads agree on.
std::chrono::nanoseconds Now();
// One that is cheaper to read and good to a few milliseconds.
std::chrono::milliseconds CoarseNow();
// Not a cancellation point.
void Sleep(std::chrono::nanoseconds time);
uint64_t RandomBits();
int ThreadId();
bool ThreadHasEnded(int thread_id);

// The seam for tests: a call for which the hook returns true fails without reaching the kernel.
// The hook runs under the runtime's locks and must not allocate. Null removes it.
enum class Call { kMap, kUnmap, kRemap, kProtect, kPurge, kAdvise };
using FaultHook = bool (*)(Call call, size_t bytes);
void SetFaultHook(FaultHook hook);

}  // namespace coppice::internal::os

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_OS_H_
