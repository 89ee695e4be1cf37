#include "tools/toylink/reports.h"

#include <chrono>

#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/report/text_report.h"

namespace coppice::toylink {

void Reports::BeginPhase(std::string_view name) {
  if (watching_) log_.Begin(name);
}

void Reports::Configure(const Options& options) {
  options_ = &options;
  watching_ = options.phase_stats || !options.memory_reports.empty() || !options.time_trace.empty();
}

void Reports::OpenFiles() {}

void Reports::Finish(const Link& link, llvm::raw_ostream& err) {
  if (watching_) log_.End();
  if (const std::optional<int> level = options_->memory_stats) {
    err << TextReport(Arena::Root(), *level) << TextReport(link.records, *level);
  }
  if (options_->phase_stats) {
    err << PhaseReport(log_);
    for (const Phase& phase : log_.phases()) {
      err << absl::StrFormat("%-8s %9.3f ms\n", phase.name,
                             std::chrono::duration<double, std::milli>(phase.duration).count());
    }
  }
}

}  // namespace coppice::toylink
