// Tells AddressSanitizer and Valgrind's memcheck which bytes a program may touch. The tools are
// found at run time, so one build of the library serves with and without them.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SANITIZER_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SANITIZER_H_

#include <cstddef>

namespace coppice::internal::sanitizer {

// The least gap that follows a block while a tool watches.
inline constexpr size_t kRedZone = 16;

// Written once, before the first allocation.
extern bool watching;
void Detect();

enum class Access { kForbidden, kUninitialized, kInitialized };
void Tell(const void* base, size_t bytes, Access access);

inline void Mark(const void* base, size_t bytes, Access access) {
  if (watching) [[unlikely]] {
    Tell(base, bytes, access);
  }
}
inline void Forbid(const void* base, size_t bytes) { Mark(base, bytes, Access::kForbidden); }
inline void Allow(const void* base, size_t bytes) { Mark(base, bytes, Access::kInitialized); }

// Makes LeakSanitizer look for pointers in a mapping, so that what arena objects own is not lost.
void AddRoot(const void* base, size_t bytes);
void RemoveRoot(const void* base, size_t bytes);

}  // namespace coppice::internal::sanitizer

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SANITIZER_H_
