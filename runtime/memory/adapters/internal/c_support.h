// What the files of the C API share: how its functions fail, and how they refuse a NULL.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_C_SUPPORT_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_C_SUPPORT_H_

#include <cerrno>
#include <cstddef>

#include "runtime/memory/adapters/c_api.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

// Calls C's handler, which may longjmp, about the thread's last failure. Then sets errno.
[[gnu::cold]] std::nullptr_t FailForC(Arena* arena, size_t size);

template <typename T>
T* OrFailForC(T* result, Arena* arena, size_t size) {
  return result != nullptr ? result : FailForC(arena, size);
}

inline std::nullptr_t InvalidArgument() {
  errno = EINVAL;
  return nullptr;
}

template <typename T>
T* NotNull(T* argument, const char* what, const char* function = __builtin_FUNCTION()) {
  if (argument == nullptr) Message().Add("coppice: %s: the %s is NULL\n", function, what).Abort();
  return argument;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_C_SUPPORT_H_
