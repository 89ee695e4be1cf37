// Names a code address. It is a library of its own, so that the core needs no abseil at link time.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_SYMBOLIZE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_SYMBOLIZE_H_

#include <span>

namespace coppice::internal {

// Writes the function's name, NUL-terminated, or returns false. The caller may hold the runtime's
// locks, so it must not allocate.
bool Symbolize(const void* address, std::span<char> name);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_SYMBOLIZE_H_
