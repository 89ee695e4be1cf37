#include "runtime/benchmarks/recorders/call_log.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

namespace coppice::bench {
namespace {

constexpr size_t kBufferWords = 1 << 16;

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

[[gnu::constructor]] void Start() {
  pthread_atfork([] { log_mutex.lock(); }, [] { log_mutex.unlock(); },
                 [] {
                   used = 0;
                   log_mutex.unlock();
                 });
}

[[gnu::destructor]] void Finish() {
  const std::lock_guard lock(log_mutex);
  Flush();
}

}  // namespace

std::mutex log_mutex;

void* Log(void* address, uint64_t what) {
  if (address == nullptr) return nullptr;
  if (used == kBufferWords) Flush();
  buffer[used++] = reinterpret_cast<uintptr_t>(address);
  buffer[used++] = what;
  return address;
}

}  // namespace coppice::bench
