#include "runtime/memory/report/phase_log.h"

#include <utility>

#include "runtime/internal/printable.h"
#include "runtime/memory/report/internal/phase_meter.h"
#include "runtime/memory/report/internal/report_text.h"

namespace coppice {
namespace {

std::string SizeText(size_t bytes) {
  using internal::kKiB, internal::kMiB, internal::Printf;
  if (bytes < kKiB) return Printf("%zu B", bytes);
  if (bytes <= 10 * kMiB) return Printf("%.3f KB", static_cast<double>(bytes) / kKiB);
  return Printf("%.3f MB", static_cast<double>(bytes) / kMiB);
}

}  // namespace

PhaseLog::PhaseLog() : PhaseLog(PhaseLogOptions()) {}

PhaseLog::PhaseLog(PhaseLogOptions options)
    : options_(options), created_(std::chrono::steady_clock::now()) {}

PhaseLog::~PhaseLog() = default;

void PhaseLog::Begin(std::string_view name) {
  std::string copy(name);  // It may be that of an earlier phase, which is about to move.
  if (meter_ == nullptr) {
    meter_ = std::make_unique<internal::PhaseMeter>();
  } else {
    FinishOpenPhase();
    meter_->Restart();
  }
  open_.name = std::move(copy);
  open_.start = std::chrono::steady_clock::now() - created_;
}

void PhaseLog::End() {
  if (meter_ == nullptr) return;
  FinishOpenPhase();
  meter_ = nullptr;
}

void PhaseLog::FinishOpenPhase() {
  open_.duration = std::chrono::steady_clock::now() - created_ - open_.start;
  meter_->Finish(open_, options_.snapshot_depth);
  phases_.push_back(std::exchange(open_, {}));
}

std::string PhaseReport(const PhaseLog& log) {
  std::string text;
  for (const Phase& phase : log.phases()) {
    text += internal::Printable(phase.name) + "  ::  [Total " + SizeText(phase.total) +
            "]  [Freeable " + SizeText(phase.freeable) + "]  [Freeable Leaked " +
            SizeText(phase.freeable_leaked) + "]";
    if (phase.freeable > 0 && phase.freeable_leaked > 0) {
      text += " (" + std::to_string(100 * phase.freeable_leaked / phase.freeable) + "%)";
    }
    text += "\n";
  }
  const size_t held = log.phases().empty() ? 0 : internal::HeldIn(log.phases().back().after);
  return text + "[Pool Consumption = " + SizeText(held) + "]\n";
}

}  // namespace coppice
