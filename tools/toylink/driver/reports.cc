#include "tools/toylink/driver/reports.h"

#include <chrono>

#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/report/heap_profile.h"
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
  // A link's heap is small, so the usual interval would leave it few samples.
  if (!options.heap_profile.empty()) StartHeapProfile(16 << 10);
}

const PhaseLog& PhaseWatch::End() {
  if (watching_) log_.End();
  return log_;
}

bool WantsReportFiles(const Options& options) {
  return !options.memory_reports.empty() || !options.time_trace.empty() ||
         !options.heap_profile.empty();
}

void WriteReportFiles(const Options& options, const PhaseLog& log) {
  if (!options.heap_profile.empty()) {
    StopHeapProfile();
    WriteTextFile(options.heap_profile, HeapProfile());
  }
  for (const std::string_view path : options.memory_reports) {
    const auto report = path.ends_with(".json") ? JsonReport : HtmlReport;
    WriteTextFile(path, report(TakeSnapshot(), log.phases()));
  }
  if (!options.time_trace.empty()) WriteTextFile(options.time_trace, TraceReport(log.phases()));
}

void PrintReports(const Link& link, const PhaseLog& log, llvm::raw_ostream& err) {
  const Options& options = link.options;
  if (options.memory_stats) {
    err << TextReport(Arena::Root(), *options.memory_stats);
    // The other levels have the MemSpace beneath its owner.
    if (*options.memory_stats == 0) err << TextReport(link.records, 0);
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
