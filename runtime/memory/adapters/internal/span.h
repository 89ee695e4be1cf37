// The span that public functions take and return: the standard one where there is one.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SPAN_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SPAN_H_

#if __cplusplus >= 202002L
#include <span>
#else
#include "absl/types/span.h"
#endif

namespace coppice::internal {

// Only inline functions may use it, and it must show in their symbols, as a parameter or a template
// argument: one program may hold sources of both standards.
template <class T>
#if __cplusplus >= 202002L
using Span = std::span<T>;
#else
using Span = absl::Span<T>;
#endif

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_SPAN_H_
