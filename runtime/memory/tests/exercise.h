#ifndef COPPICE_RUNTIME_MEMORY_TESTS_EXERCISE_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_EXERCISE_H_

#include <array>
#include <cstddef>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/tests/pattern.h"

namespace coppice::test {

// Allocates, frees, creates, merges and destroys under `parent`, and leaves nothing in use.
// Returns whether every block kept its contents. It calls neither malloc nor googletest.
inline bool Exercise(Arena* parent) {
  Arena* child = Arena::Create("merged", parent);
  const UniqueArena scratch = MakeArena("destroyed", parent);
  const ArenaScope scope(scratch.get());
  MemSpace space(scratch.get());
  const FilledBlock record(space.Allocate(100), 100, 0);
  std::array<FilledBlock, 60> blocks;
  for (size_t i = 0; i < blocks.size(); ++i) {
    const size_t size = i < 50 ? i * 13 : i * i * 9;
    Arena* arena = std::array{parent, child, CurrentArena()}[i % 3];
    blocks[i] = FilledBlock(arena->Allocate(size), size, i);
  }
  child->MergeIntoParent();
  bool intact = record.intact();
  for (const FilledBlock& block : blocks) {
    intact &= block.intact();
    Free(block.address());
  }
  return intact;
}

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_EXERCISE_H_
