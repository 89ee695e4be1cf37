// Many threads at once: they trade blocks of shared arenas, fill arenas of every size, merge and
// move children whose blocks others are freeing, run models of their own and read reports, while
// another thread trims. A lost or damaged block aborts.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_STRESS_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_STRESS_H_

#include <cstddef>
#include <cstdint>

#include "runtime/memory/arena.h"

namespace coppice::test {

struct StressOptions {
  uint64_t seed = 0;
  Checks checks = Checks::kInherit;
  size_t threads = 4;      // At a time.
  size_t generations = 4;  // Each thread exits, and is replaced, while the others run on.
};

// Returns how many blocks were freed by a thread other than their maker.
size_t RunStress(const StressOptions& options);

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_STRESS_H_
