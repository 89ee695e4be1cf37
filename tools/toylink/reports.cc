#include "tools/toylink/reports.h"

#include <chrono>

#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/report/html_report.h"
#include "runtime/memory/report/json_report.h"
#include "runtime/memory/report/text_report.h"
#include "runtime/memory/report/trace_report.h"

namespace coppice::toylink {
namespace {

void Complete(OutputFile& file, std::string_view text) {
  file.Write(0, AsBytes(text));
  file.Commit();
}

}  // namespace

void PhaseWatch::Begin(std::string_view name) {
  if (watching_) log_.Begin(name);
}

void PhaseWatch::Configure(const Options& options) {
  watching_ = options.phase_stats || !options.memory_reports.empty() || !options.time_trace.empty();
}

const PhaseLog& PhaseWatch::End() {
  if (watching_) log_.End();
  return log_;
}

Reports::Reports(const Link& link) : link_(link) {
  for (const std::string_view path : link.options.memory_reports)
    memory_reports_.emplace_back().Open(path, /*executable=*/false);
  if (!link.options.time_trace.empty())
    time_trace_.Open(link.options.time_trace, /*executable=*/false);
}

void Reports::Finish(const PhaseLog& log, llvm::raw_ostream& err) {
  const Options& options = link_.options;
  if (options.memory_stats) {
    err << TextReport(Arena::Root(), *options.memory_stats)
        << TextReport(link_.records, *options.memory_stats);
  }
  if (options.phase_stats) {
    err << PhaseReport(log);
    for (const Phase& phase : log.phases()) {
      err << absl::StrFormat("%-8s %9.3f ms\n", phase.name,
                             std::chrono::duration<double, std::milli>(phase.duration).count());
    }
  }
  for (size_t i = 0; i < memory_reports_.size(); ++i) {
    const auto report = options.memory_reports[i].ends_with(".json") ? JsonReport : HtmlReport;
    Complete(memory_reports_[i], report(log.phases().back().after, log.phases()));
  }
  if (!options.time_trace.empty()) Complete(time_trace_, TraceReport(log.phases()));
}

}  // namespace coppice::toylink
