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
// Grows a mapping without copying it, where it is if it can. Returns where it is now, which is
// aligned to no more than a page, or null with nothing changed.
char* Remap(void* base, size_t bytes, size_t new_bytes);
// Returns the pages to the kernel; the range stays mapped and reads as zeros.
bool Purge(void* base, size_t bytes);
// Any access to a range that is not accessible faults.
bool SetAccessible(void* base, size_t bytes, bool accessible);
void AdviseHugePages(void* base, size_t bytes, bool wanted);
// Whether the program has touched nearly all of a range, judged from a few samples.
bool IsMostlyResident(char* base, size_t bytes);
// What `ulimit -v` allows the process, or SIZE_MAX.
size_t AddressLimit();

// Has the effect of a full memory fence on every thread of the process. PrepareProcessFence makes
// the first one quick, and is itself quick only while there is a single thread.
void ProcessFence();
void PrepareProcessFence();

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
