// A snapshot, and the phases that led to it, as JSON. docs/reports.md gives the schema.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_

#if __cplusplus >= 202002L
#include <span>
#endif
#include <string>
#include <vector>

#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

// The result is valid UTF-8: bytes of a name that are not become U+FFFD.
#if __cplusplus >= 202002L
std::string JsonReport(const Snapshot& snapshot, std::span<const Phase> phases = {});
#else
std::string JsonReport(const Snapshot& snapshot, const std::vector<Phase>& phases = {});
#endif

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_
