// A snapshot, and the phases that led to it, as JSON. docs/reports.md gives the schema.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_

#include <span>
#include <string>

#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

// The result is valid UTF-8: bytes of a name that are not become U+FFFD.
std::string JsonReport(const Snapshot& snapshot, std::span<const Phase> phases = {});

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_JSON_REPORT_H_
