// Turns a C++ symbol into its function's name, without arguments: `std::vector<>::push_back()`.
//
// The C++ library's demangler calls malloc, which a report of a damaged heap cannot; abseil's would
// link seven libraries into every program.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_DEMANGLE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_DEMANGLE_H_

#include <span>
#include <string_view>

namespace coppice::internal {

// Writes as much as fits, and a NUL. A symbol that it does not understand is copied.
void Demangle(std::string_view symbol, std::span<char> name);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_DEMANGLE_H_
