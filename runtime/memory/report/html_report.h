// A snapshot, and the phases that led to it, as one HTML page that loads nothing from elsewhere.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_

#include <span>
#include <string>

#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

std::string HtmlReport(const Snapshot& snapshot, std::span<const Phase> phases = {});

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_
