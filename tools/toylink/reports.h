// What a link says about its own memory and time.

#ifndef COPPICE_TOOLS_TOYLINK_REPORTS_H_
#define COPPICE_TOOLS_TOYLINK_REPORTS_H_

#include <deque>
#include <string_view>

#include "runtime/memory/report/phase_log.h"
#include "tools/toylink/link/link.h"

namespace coppice::toylink {

// The phases so far. The first begins before the options are known.
class PhaseWatch {
 public:
  void Begin(std::string_view name);

  // Later phases cost nothing, unless the options ask for a report on them.
  void Configure(const Options& options);

  const PhaseLog& End();

 private:
  bool watching_ = true;
  PhaseLog log_;
};

class Reports {
 public:
  // Creates the report files, so that a path that cannot be written fails before the output is
  // replaced.
  explicit Reports(const Link& link);

  // Prints and writes what the options ask for.
  void Finish(const PhaseLog& log, llvm::raw_ostream& err);

 private:
  const Link& link_;
  std::deque<OutputFile, ArenaAllocator<OutputFile>> memory_reports_;
  OutputFile time_trace_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_REPORTS_H_
