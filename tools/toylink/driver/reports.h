// What a link says about its own memory and time.

#ifndef COPPICE_TOOLS_TOYLINK_DRIVER_REPORTS_H_
#define COPPICE_TOOLS_TOYLINK_DRIVER_REPORTS_H_

#include <string_view>

#include "runtime/memory/report/phase_log.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// The phases so far. The first begins before the options are known.
class PhaseWatch {
 public:
  void Begin(std::string_view name);

  // Later phases cost nothing, unless the options ask for a report on them or a heap profile.
  void Configure(const Options& options);

  const PhaseLog& End();

 private:
  bool watching_ = true;
  PhaseLog log_;
};

bool WantsReportFiles(const Options& options);

// Each does what the options ask for.
void WriteReportFiles(const Options& options, const PhaseLog& log);
void PrintReports(const Link& link, const PhaseLog& log, llvm::raw_ostream& err);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_DRIVER_REPORTS_H_
