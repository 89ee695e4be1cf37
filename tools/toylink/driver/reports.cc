#include "tools/toylink/driver/reports.h"

#include <chrono>

#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/report/html_report.h"
#include "runtime/memory/report/json_report.h"
#include "runtime/memory/report/text_report.h"
#include "runtime/memory/report/trace_report.h"

namespace coppice::toylink {

void PhaseWatch::Begin(std::string_view name) {
  if (watching_) log_.Begin(name);
}

void PhaseWatch::Configure(const Options& options) {
  watching_ = options.phase_stats || WantsReportFiles(options);
}

const PhaseLog& PhaseWatch::End() {
  if (watching_) log_.End();
  return log_;
}

bool WantsReportFiles(const Options& options) {
  return !options.memory_reports.empty() || !options.time_trace.empty();
}

void WriteReportFiles(const Options& options, const PhaseLog& log) {
  for (const std::string_view path : options.memory_reports) {
    const auto report = path.ends_with(".json") ? JsonReport : HtmlReport;
    WriteTextFile(path, report(log.phases().back().after, log.phases()));
  }
  if (!options.time_trace.empty()) WriteTextFile(options.time_trace, TraceReport(log.phases()));
}

void PrintReports(const Link& link, const PhaseLog& log, llvm::raw_ostream& err) {
  const Options& options = link.options;
  if (options.memory_stats) {
    err << TextReport(Arena::Root(), *options.memory_stats)
        << TextReport(link.records, *options.memory_stats);
  }
  if (options.phase_stats) {
    err << PhaseReport(log);
    for (const Phase& phase : log.phases()) {
      err << absl::StrFormat("%-8s %9.3f ms\n", phase.name,
                             std::chrono::duration<double, std::milli>(phase.duration).count());
    }
  }
}

}  // namespace coppice::toylink
