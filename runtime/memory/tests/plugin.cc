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

extern "C" bool ExercisePlugin() { return coppice::test::Exercise(coppice::Arena::Root()); }
