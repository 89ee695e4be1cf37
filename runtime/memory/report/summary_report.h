// Where the memory is, in a form that a person can read in a terminal. Unlike the other text
// reports, its layout may change from one release to the next.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_SUMMARY_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_SUMMARY_REPORT_H_

#include <string>
#include <vector>

#include "runtime/memory/arena.h"
#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

// A line for each name at each place in the tree, largest first: how many arenas or MemSpaces it
// stands for, and what they hold and use with their descendants. Then a line for each phase.
std::string SummaryReport(const Snapshot& snapshot, const std::vector<Phase>& phases = {});
// Null is the root.
std::string SummaryReport(const Arena* top = nullptr);

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_SUMMARY_REPORT_H_
