// Sends a thread's mallocs to an arena, in a program that links //runtime/malloc.

#ifndef COPPICE_RUNTIME_MALLOC_CAPTURE_H_
#define COPPICE_RUNTIME_MALLOC_CAPTURE_H_

#include <optional>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice {

// While it lives, malloc and operator new on this thread allocate in the current arena rather than
// the root. What a library allocates then shows in that arena's reports and obeys its limit: at the
// limit, malloc returns null and operator new throws. Captures nest, and each must end on the
// thread where it began. realloc keeps a block in the arena that it has.
//
// DANGER: a library's lazy statics and caches, libc's too, are captured like anything else, and
// dangle if the arena is destroyed or reset. End such an arena with MergeIntoParent, or keep it.
class MallocCapture {
 public:
  MallocCapture() noexcept;
  // Also makes `arena` current, as ArenaScope does. Null, the root, suspends an outer capture.
  explicit MallocCapture(Arena* arena) noexcept;
  MallocCapture(const MallocCapture&) = delete;
  MallocCapture& operator=(const MallocCapture&) = delete;
  ~MallocCapture();

 private:
  std::optional<ArenaScope> scope_;
  bool was_capturing_;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MALLOC_CAPTURE_H_
