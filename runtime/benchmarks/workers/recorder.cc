// A library to preload, which logs a program's calls to glibc's malloc for the replay workload.
//
// Each process appends pairs of 64-bit words to $COPPICE_BENCH_LOGS/PID: an address, and its size
// or one of the marks below. driver/trace.py turns a log into a trace.

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <mutex>

extern "C" {
void* __libc_malloc(size_t size);
void* __libc_calloc(size_t count, size_t size);
void* __libc_memalign(size_t alignment, size_t size);
void* __libc_realloc(void* block, size_t size);
void __libc_free(void* block);
}

namespace {

constexpr uint64_t kFreed = ~uint64_t{0};
constexpr uint64_t kResizedToNext = kFreed - 1;
constexpr size_t kBufferWords = 1 << 16;

// Held across each call, so that the log has an address's free before its next allocation.
std::mutex mutex;
uint64_t buffer[kBufferWords];
size_t used = 0;

void Flush() {
  const char* folder = getenv("COPPICE_BENCH_LOGS");
  if (folder != nullptr) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%d", folder, getpid());
    const int file = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    const auto bytes = static_cast<ssize_t>(used * sizeof buffer[0]);
    if (file < 0 || write(file, buffer, bytes) != bytes) {
      fprintf(stderr, "cannot write the allocation log %s\n", path);
      _exit(1);
    }
    close(file);
  }
  used = 0;
}

void* Log(void* block, uint64_t size) {
  if (block == nullptr) return nullptr;
  if (used == kBufferWords) Flush();
  buffer[used++] = reinterpret_cast<uintptr_t>(block);
  buffer[used++] = size;
  return block;
}

[[gnu::constructor]] void Start() {
  pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); },
                 [] {
                   used = 0;
                   mutex.unlock();
                 });
}

[[gnu::destructor]] void Finish() {
  const std::lock_guard lock(mutex);
  Flush();
}

}  // namespace

extern "C" {

void* malloc(size_t size) noexcept {
  const std::lock_guard lock(mutex);
  return Log(__libc_malloc(size), size);
}

void* calloc(size_t count, size_t size) noexcept {
  const std::lock_guard lock(mutex);
  return Log(__libc_calloc(count, size), count * size);
}

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  const std::lock_guard lock(mutex);
  return Log(__libc_memalign(alignment, size), size);
}

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  *result = aligned_alloc(alignment, size);
  return *result != nullptr ? 0 : ENOMEM;
}

void* realloc(void* block, size_t size) noexcept {
  const std::lock_guard lock(mutex);
  void* moved = __libc_realloc(block, size);
  if (moved != nullptr || size == 0) Log(block, moved != nullptr ? kResizedToNext : kFreed);
  return Log(moved, size);
}

void free(void* block) noexcept {
  const std::lock_guard lock(mutex);
  __libc_free(Log(block, kFreed));
}

}  // extern "C"
