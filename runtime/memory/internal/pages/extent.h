// Memory for one block of any size: a span of the pool or, when very large, a mapping of its own.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_

#include <cstddef>

#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/pages/span_pool.h"

namespace coppice::internal {

// A larger extent is mapped for itself, unless the pool has used memory to spare.
inline constexpr size_t kMaxPooled = 16 * kMiB;

// The size of the extent for a block.
size_t ExtentSize(size_t size, size_t alignment);

// `bytes` comes from ExtentSize. The caller sets the tags; giving the extent back clears them.
// Sanitizers may be forbidden only what lies within 2 * kMaxPooled of either end.
Span TakeExtent(size_t bytes, size_t alignment, Use use = Use::kSparse);
void GiveExtent(char* base, size_t bytes);

// Resizes an extent above kMaxPooled to about `new_bytes`, also above it, without copying. Returns
// it with the tags cleared, or null with nothing changed. The kernel may move it to any page, so
// it may then begin within a unit, whose start is not ours; it always ends where a unit does.
Span ResizeExtent(Span extent, size_t new_bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_EXTENT_H_
