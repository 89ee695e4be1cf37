// What each thread has for itself: a current arena and a failure flag.

#ifndef COPPICE_RUNTIME_MEMORY_CONTEXT_H_
#define COPPICE_RUNTIME_MEMORY_CONTEXT_H_

#include <cstddef>
#include <string_view>

#include "runtime/memory/arena.h"
#include "runtime/memory/internal/state/saved_arena.h"

namespace coppice {

// Never null. It is the root at first, and again if the current arena is destroyed or merged.
Arena* CurrentArena() noexcept;

// Returns the previous one. Null means the root.
Arena* SwapCurrentArena(Arena* arena) noexcept;

// Makes an arena current until the scope ends, by an exception too. If the previous arena has
// ended by then, the root is restored in its place.
class ArenaScope {
 public:
  explicit ArenaScope(Arena* arena) noexcept;
  ArenaScope(const ArenaScope&) = delete;
  ArenaScope& operator=(const ArenaScope&) = delete;
  ~ArenaScope();

 private:
  internal::SavedArena saved_;
};

// As Arena's, in the current arena.
inline void* Allocate(size_t size) { return CurrentArena()->Allocate(size); }
inline void* Allocate(size_t size, size_t alignment) {
  return CurrentArena()->Allocate(size, alignment);
}
inline char* CopyString(std::string_view text) { return CurrentArena()->CopyString(text); }

// The flag that a pipeline sets on an error and checks between phases. The runtime never sets it.
bool HasFailed() noexcept;
void SetFailed(bool failed = true) noexcept;

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_CONTEXT_H_
