// The blocks that are still live, by arena and call site. Call sites need Checks::kDebug; other
// arenas show their totals.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_LEAK_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_LEAK_REPORT_H_

#include <string>

#include "runtime/memory/arena.h"

namespace coppice {

// For `top` and its descendants; null is the root. Empty if nothing is live.
std::string LeakReport(const Arena* top = nullptr);

// When the arena is destroyed or reset, prints to standard error what is live in it and in each
// descendant, after their destructors and callbacks have run.
void ReportLeaksAtDestroy(Arena* arena);

// Prints the whole process's report to standard error when it exits.
void ReportLeaksAtExit();

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_LEAK_REPORT_H_
