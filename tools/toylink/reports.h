// What a link says about its own memory and time.

#ifndef COPPICE_TOOLS_TOYLINK_REPORTS_H_
#define COPPICE_TOOLS_TOYLINK_REPORTS_H_

#include <string_view>

#include "runtime/memory/report/phase_log.h"
#include "tools/toylink/link/link.h"

namespace coppice::toylink {

class Reports {
 public:
  // Ends the phase before. The first begins before the options are known; later ones cost nothing
  // unless the options ask for a report on phases.
  void BeginPhase(std::string_view name);
  void Configure(const Options& options);

  // Creates the report files, so that a path that cannot be written fails before the output is
  // replaced.
  void OpenFiles();

  // Ends the last phase, and prints and writes the reports. The link's arenas must still stand.
  void Finish(const Link& link, llvm::raw_ostream& err);

 private:
  const Options* options_ = nullptr;
  bool watching_ = true;

  PhaseLog log_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_REPORTS_H_
