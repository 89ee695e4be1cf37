// Finds the pointers that will dangle when an arena ends, before any of them is used.
//
// An escape is an aligned word, in a live block of a debug arena outside the subtree, that points
// into a live block or MemSpace page inside it. The subtree itself need not be checked. An Arena is
// no block, so neither an Arena* nor a UniqueArena is an escape.
//
// Both functions read every live debug block, and other threads' allocations wait meanwhile. They
// throw std::bad_alloc if the OS has no memory for the findings.
//
// COPPICE_ESCAPES=1 has Destroy and Reset print the report by themselves: see docs/safety.md.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_ESCAPE_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_ESCAPE_REPORT_H_

#include <string>
#include <vector>

#include "runtime/memory/arena.h"

namespace coppice {

struct Escape {
  const void* holder = nullptr;        // Where the pointer is stored.
  const void* target = nullptr;        // Its value.
  const void* holder_block = nullptr;  // The start of the block that `holder` is in.
  const Arena* holder_arena = nullptr;
  const Arena* target_arena = nullptr;
};

// The escapes into `arena` and its descendants, in the order of their holders' addresses.
std::vector<Escape> FindEscapes(const Arena* arena);

// The same as text, grouped by the arenas and call sites of holder and target, the largest group
// first. Empty if there are none.
std::string EscapeReport(const Arena* arena);

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_ESCAPE_REPORT_H_
