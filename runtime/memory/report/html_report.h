// A snapshot, and the phases that led to it, as one HTML page that loads nothing from elsewhere.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_

#if __cplusplus >= 202002L
#include <span>
#endif
#include <string>
#include <vector>

#include "runtime/memory/report/phase_log.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {

#if __cplusplus >= 202002L
std::string HtmlReport(const Snapshot& snapshot, std::span<const Phase> phases = {});
#else
std::string HtmlReport(const Snapshot& snapshot, const std::vector<Phase>& phases = {});
#endif

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_HTML_REPORT_H_
