// A C++ library for dlopen, which allocates as it loads, in its TLS, and as it unloads.

#include <pthread.h>

#include <cstdlib>
#include <cstring>
#include <new>
#include <thread>
#include <vector>

#include "runtime/malloc/tests/exercise.h"

namespace {

struct Exerciser {
  Exerciser() { Exercise(); }
  ~Exerciser() { Exercise(); }
  static void Exercise() {
    if (!coppice::ExerciseMalloc()) abort();
  }
};

const Exerciser at_load_and_unload;
thread_local std::vector<Exerciser> per_thread;

// The loader's lock is held while this waits for its thread.
[[gnu::constructor]] void WaitForAWorker() {
  std::thread([] {
    operator delete(operator new(10, std::nothrow));
    operator delete[](operator new[](10, std::align_val_t{64}, std::nothrow), std::align_val_t{64});
    pthread_atfork(nullptr, nullptr, [] {});
  }).join();
}

int handler_calls = 0;

}  // namespace

extern "C" char* Greet() {
  per_thread.resize(2);
  return strdup("hello");
}

extern "C" bool NewFailsProperly(size_t size) {
  handler_calls = 0;
  std::set_new_handler([] {
    if (++handler_calls == 2) std::set_new_handler(nullptr);
  });
  try {
    operator delete(operator new(size));
    return false;
  } catch (const std::bad_alloc&) {
    return handler_calls == 2 && operator new(size, std::nothrow) == nullptr;
  }
}
