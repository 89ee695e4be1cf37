// Memory statistics as text.
//
// Level 0 is one line for the whole subtree. Level 1 is a table for each arena, with its
// MemSpaces and children after it, indented. Level 2 adds a line for each size class and each large
// page.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_TEXT_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_TEXT_REPORT_H_

#include <string>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

std::string TextReport(const Snapshot& snapshot, int level = 1);
// Null is the root.
std::string TextReport(const Arena* top, int level = 1);
std::string TextReport(const MemSpace& space, int level = 1);

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_TEXT_REPORT_H_
