// A library to preload, which logs a program's calls to glibc's malloc for the replay workload.
// Beside each address stands its size, or one of the marks below. The lock is held across each
// call, so that the log has an address's free before its next allocation.

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <mutex>

#include "runtime/benchmarks/recorders/call_log.h"

extern "C" {
void* __libc_malloc(size_t size);
void* __libc_calloc(size_t count, size_t size);
void* __libc_memalign(size_t alignment, size_t size);
void* __libc_realloc(void* block, size_t size);
void __libc_free(void* block);
}

namespace {

using coppice::bench::Log;
using coppice::bench::log_mutex;

constexpr uint64_t kFreed = ~uint64_t{0};
constexpr uint64_t kResizedToNext = kFreed - 1;

}  // namespace

extern "C" {

void* malloc(size_t size) noexcept {
  const std::lock_guard lock(log_mutex);
  return Log(__libc_malloc(size), size);
}

void* calloc(size_t count, size_t size) noexcept {
  const std::lock_guard lock(log_mutex);
  return Log(__libc_calloc(count, size), count * size);
}

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  const std::lock_guard lock(log_mutex);
  return Log(__libc_memalign(alignment, size), size);
}

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  *result = aligned_alloc(alignment, size);
  return *result != nullptr ? 0 : ENOMEM;
}

void* realloc(void* block, size_t size) noexcept {
  const std::lock_guard lock(log_mutex);
  void* moved = __libc_realloc(block, size);
  if (moved != nullptr || size == 0) Log(block, moved != nullptr ? kResizedToNext : kFreed);
  return Log(moved, size);
}

void free(void* block) noexcept {
  const std::lock_guard lock(log_mutex);
  __libc_free(Log(block, kFreed));
}

}  // extern "C"
