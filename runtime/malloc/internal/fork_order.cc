// Fork handlers run newest first before the fork, and ours locks the heap. Ours must therefore be
// the oldest, or a library that registers one early and allocates in it would deadlock.

#include <dlfcn.h>

#include "runtime/memory/internal/arena/process.h"

// What glibc's pthread_atfork calls. Weak, because a static link may bring glibc's own.
extern "C" [[gnu::weak]] int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(),
                                               void* library) {
  coppice::internal::InitializeProcess();  // The first time, this registers ours through here.
  auto* next = reinterpret_cast<decltype(&__register_atfork)>(dlsym(RTLD_NEXT, __func__));
  return next != nullptr ? next(prepare, parent, child, library) : 0;
}
