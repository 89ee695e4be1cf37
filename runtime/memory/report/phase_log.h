// What each phase of a pipeline allocated, in every arena and on every thread.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_PHASE_LOG_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_PHASE_LOG_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/memory/report/snapshot.h"

namespace coppice {

namespace internal {
class PhaseMeter;
}

struct Phase {
  std::string name;
  std::chrono::nanoseconds start{0};  // Since the log was made.
  std::chrono::nanoseconds duration{0};
  size_t total = 0;     // All that the phase allocated, freed since or not.
  size_t freeable = 0;  // The part that did not come from a MemSpace.
  // The part of that still live at the end. Blocks carry no date, so it is the growth of each size
  // class in each arena: a block that replaces an older one like it does not count.
  size_t freeable_leaked = 0;
  Snapshot after;   // The whole process, without the heap profile.
  size_t peak = 0;  // The most that all arenas held during it, to within 256 KiB a thread.
};

struct PhaseLogOptions {
  // In each phase's snapshot, deeper arenas are summed into their ancestor. The root's depth is 0.
  size_t snapshot_depth = SIZE_MAX;
};

// One thread drives a log. The figures are exact if the process is quiet in Begin and End.
class PhaseLog {
 public:
  PhaseLog();
  explicit PhaseLog(PhaseLogOptions options);
  PhaseLog(const PhaseLog&) = delete;
  PhaseLog& operator=(const PhaseLog&) = delete;
  ~PhaseLog();

  // Ends the open phase, if there is one, and opens another.
  void Begin(std::string_view name);
  // Does nothing if no phase is open.
  void End();

  // Those that have ended.
  const std::vector<Phase>& phases() const { return phases_; }

 private:
  void FinishOpenPhase();

  PhaseLogOptions options_;
  std::chrono::steady_clock::time_point created_;
  std::vector<Phase> phases_;
  Phase open_;
  std::unique_ptr<internal::PhaseMeter> meter_;
};

// A line for each phase, and a last one for all that arenas held at the end of the last phase.
std::string PhaseReport(const PhaseLog& log);

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_PHASE_LOG_H_
