#ifndef COPPICE_RUNTIME_MALLOC_TESTS_EXERCISE_H_
#define COPPICE_RUNTIME_MALLOC_TESTS_EXERCISE_H_

#include <cstdlib>
#include <cstring>

namespace coppice {

// Whether the fork handlers of lifecycle_test.cc allocate.
inline bool exercise_in_fork_handlers = true;

// Fills, checks and frees blocks from 1 byte to 200 KB. It needs nothing to be initialized.
inline bool ExerciseMalloc() {
  constexpr int kBlocks = 60;
  const auto size = [](int index) { return size_t{1} + index * index * index; };
  char* blocks[kBlocks];
  for (int i = 0; i < kBlocks; ++i) {
    blocks[i] = static_cast<char*>(malloc(size(i)));
    if (blocks[i] == nullptr) return false;
    memset(blocks[i], i, size(i));
  }
  bool intact = true;
  for (int i = 0; i < kBlocks; ++i) {
    intact &= blocks[i][0] == i && blocks[i][size(i) - 1] == i;
    free(blocks[i]);
  }
  return intact;
}

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MALLOC_TESTS_EXERCISE_H_
