// Fork handlers run newest first before the fork, and ours shuts other threads out of the heap.
// Ours must therefore be the oldest: a later one may wait for a mutex whose holder is allocating.

#include <dlfcn.h>

#include <atomic>

#include "runtime/memory/internal/arena/process.h"

// glibc's lock on its list of streams. It is recursive.
extern "C" {
void _IO_list_lock();
void _IO_list_unlock();
void _IO_list_resetlock();
}

namespace coppice::internal {

// fork takes this lock after our handler, and its holder may be waiting for a stream whose reader
// allocates. So it comes before the heap's locks, as it does for glibc's own malloc.
void LockStreams() { _IO_list_lock(); }
void UnlockStreams(bool in_child) { in_child ? _IO_list_resetlock() : _IO_list_unlock(); }

}  // namespace coppice::internal

// What glibc's pthread_atfork calls. Weak, because a static link may bring glibc's own.
extern "C" [[gnu::weak]] int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(),
                                               void* library) {
  // Found once, at start-up, since later the loader's lock may be held by a thread that waits for
  // this one. Relaxed: it is libc's code, which is always there.
  static constinit std::atomic<void*> found{nullptr};
  coppice::internal::InitializeProcess();  // The first time, this registers ours through here.
  void* next = found.load(std::memory_order_relaxed);
  if (next == nullptr) found.store(next = dlsym(RTLD_NEXT, __func__), std::memory_order_relaxed);
  if (next == nullptr) return 0;  // A static program that cannot fork.
  return reinterpret_cast<decltype(&__register_atfork)>(next)(prepare, parent, child, library);
}
