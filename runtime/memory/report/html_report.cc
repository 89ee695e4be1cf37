#include "runtime/memory/report/html_report.h"

#include "absl/strings/str_replace.h"
#include "runtime/memory/report/json_report.h"
#include "runtime/memory/report/page/page.h"

namespace coppice {

std::string HtmlReport(const Snapshot& snapshot, std::span<const Phase> phases) {
  // Only a '<' can end a script element or open a comment in it; JSON has them only in strings.
  const std::string report = absl::StrReplaceAll(JsonReport(snapshot, phases), {{"<", "\\u003c"}});
  // One pass, so a marker inside an arena's name is left alone.
  return absl::StrReplaceAll(internal::kPageHtml, {{"/*STYLE*/", internal::kPageStyle},
                                                   {"/*SCRIPT*/", internal::kPageScript},
                                                   {"/*REPORT*/", report}});
}

// For callers in C++17.
std::string HtmlReport(const Snapshot& snapshot, const std::vector<Phase>& phases) {
  return HtmlReport(snapshot, std::span(phases));
}

}  // namespace coppice
