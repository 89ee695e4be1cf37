// Runs a sequence of every operation on a tree of arenas, and checks each against a plain model:
// the blocks' contents, alignment and owners, the statistics, the limits, the tree's shape, the
// escapes, and the order of cleanups and what they can read. A disagreement aborts.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_MODEL_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_MODEL_H_

#include <cstddef>

#include "runtime/memory/arena.h"
#include "runtime/memory/tests/choices.h"

namespace coppice::test {

struct ModelOptions {
  Arena* parent = nullptr;  // Of the model's tree.
  Checks checks = Checks::kInherit;
  bool mix_checks = false;  // Lets each arena choose its own.
  // Moves the sequence between threads, which park, exit and are replaced. One runs at a time.
  bool hop_threads = false;
  bool os_may_fail = false;  // Otherwise only a limit excuses a failure.
};

struct ModelTally {
  size_t operations = 0;
  size_t refusals = 0;
};

// The out-of-memory handler that the model installs throws this.
struct Refused {};

// Runs until the choices are exhausted, and destroys its tree. Several may run at once.
ModelTally RunModel(Choices& choices, const ModelOptions& options);

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_MODEL_H_
