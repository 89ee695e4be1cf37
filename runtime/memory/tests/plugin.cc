// A library for dlopen, with a copy of the runtime of its own.

#include "runtime/memory/arena.h"
#include "runtime/memory/tests/exercise.h"
#include "runtime/memory/tests/require.h"

namespace {

const struct AtLoadAndUnload {
  AtLoadAndUnload() { COPPICE_REQUIRE(coppice::test::Exercise(coppice::Arena::Root())); }
  ~AtLoadAndUnload() { COPPICE_REQUIRE(coppice::test::Exercise(coppice::Arena::Root())); }
} at_load_and_unload;

}  // namespace

extern "C" bool ExercisePlugin() {
  // More than the loader keeps spare for a library that needs static TLS.
  thread_local volatile char scratch[16 << 10];
  scratch[0] = 1;
  return scratch[0] == 1 && coppice::test::Exercise(coppice::Arena::Root());
}
