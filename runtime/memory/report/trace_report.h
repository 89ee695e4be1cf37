// Phases as a Chrome trace, for Perfetto and chrome://tracing.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_TRACE_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_TRACE_REPORT_H_

#if __cplusplus >= 202002L
#include <span>
#endif
#include <string>
#include <vector>

#include "runtime/memory/report/phase_log.h"

namespace coppice {

// Gives a slice for each phase, and for each arena a counter track that is sampled as phases end.
// An arena is known from one phase to the next by its name and its place in the tree.
#if __cplusplus >= 202002L
std::string TraceReport(std::span<const Phase> phases);
#else
std::string TraceReport(const std::vector<Phase>& phases);
#endif

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_TRACE_REPORT_H_
