// A C++ library for dlopen, which allocates as it loads, in its TLS, and as it unloads.

#include <cstdlib>
#include <cstring>
#include <new>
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

}  // namespace

extern "C" char* Greet() {
  per_thread.resize(2);
  return strdup("hello");
}

extern "C" bool NewFailsProperly(size_t size) {
  try {
    operator delete(operator new(size));
    return false;
  } catch (const std::bad_alloc&) {
    return operator new(size, std::nothrow) == nullptr;
  }
}
