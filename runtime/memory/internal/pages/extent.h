// Memory for one block of any size: a span of the pool or, when very large, a mapping of its own.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_

#include <cstddef>

#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/pages/span_pool.h"

namespace coppice::internal {

// Larger extents get their own mapping, which goes back to the OS as soon as it is freed.
inline constexpr size_t kMaxPooled = 16 * kMiB;

// The size of the extent for a block. An extent is its own mapping if this exceeds kMaxPooled.
size_t ExtentSize(size_t size, size_t alignment);

// `bytes` comes from ExtentSize. The caller sets the tags; giving the extent back clears them.
// Sanitizers may be forbidden only what lies within 2 * kMaxPooled of either end.
Span TakeExtent(size_t bytes, size_t alignment);
void GiveExtent(char* base, size_t bytes);

// Resizes an own mapping to another size above kMaxPooled without copying it. Returns its base,
// with the tags cleared, or null with nothing changed.
char* ResizeMapping(char* base, size_t bytes, size_t new_bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_
