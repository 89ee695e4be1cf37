#include "runtime/memory/report/phase_log.h"

#include <pthread.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <unordered_map>
#include <utility>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/public_views.h"
#include "runtime/memory/report/internal/report_text.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice {
namespace internal {

// Measures one phase: the difference of two snapshots, and the arenas that end in between.
class PhaseMeter {
 public:
  PhaseMeter() {
    // Registered after the runtime's own handlers, so a fork takes this lock before the others.
    InitializeProcess();
    [[maybe_unused]] static const int registered =
        pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); }, [] { mutex.unlock(); });
    std::lock_guard guard(mutex);
    phase_hook.store(OnArenaEnd, std::memory_order_relaxed);
    const FullSnapshot before = TakeFullSnapshot(root_arena);
    for (size_t i = 0; i < before.surveyed.size(); ++i) {
      allocated_ -= EverAllocated(before.surveyed[i].usage);
      live_before_[before.surveyed[i].identity] = LiveBySize(before, i);
    }
    mem_space_before_ = BumpSpace::EverAllocated();
    meters.Push(*this);
  }
  PhaseMeter(const PhaseMeter&) = delete;
  PhaseMeter& operator=(const PhaseMeter&) = delete;

  ~PhaseMeter() {
    std::lock_guard guard(mutex);
    meters.Remove(*this);
    if (meters.empty()) phase_hook.store(nullptr, std::memory_order_relaxed);
  }

  void Finish(Phase& phase) {
    std::lock_guard guard(mutex);
    FullSnapshot after = TakeFullSnapshot(root_arena);
    size_t grown = 0;
    for (size_t i = 0; i < after.surveyed.size(); ++i) {
      allocated_ += EverAllocated(after.surveyed[i].usage);
      Live& before = live_before_[after.surveyed[i].identity];
      for (const auto& [size, live] : LiveBySize(after, i)) {
        grown += live - std::min(live, before[size]);
      }
    }
    phase.freeable = NotNegative(allocated_);
    phase.freeable_leaked = std::min(grown, phase.freeable);
    phase.total = phase.freeable + NotNegative(BumpSpace::EverAllocated() - mem_space_before_);
    phase.after = std::move(after.snapshot);
  }

  PhaseMeter* prev = nullptr;
  PhaseMeter* next = nullptr;

 private:
  // Live bytes by block size. 0 stands for all that have no exact class.
  using Live = std::map<size_t, size_t>;

  static size_t EverAllocated(const Usage& usage) {
    return usage.in_use - usage.mem_space_pages + usage.freed;
  }

  static Live LiveBySize(const FullSnapshot& full, size_t index) {
    const Usage& usage = full.surveyed[index].usage;
    size_t rest = usage.in_use - usage.mem_space_pages;
    Live live;
    for (const SizeClassUsage& c : full.snapshot.arenas[index].size_classes) {
      if (!usage.has_checked_blocks) rest -= live[c.block_size] = c.blocks_in_use * c.block_size;
    }
    live[0] = NotNegative(rest);
    return live;
  }

  static void OnArenaEnd(ArenaState& arena, ArenaState* heir) {
    const size_t lost = heir == nullptr ? EverAllocated(MeasureArena(arena)) : 0;
    std::lock_guard guard(mutex);
    for (PhaseMeter& meter : meters) {
      meter.allocated_ += lost;
      const auto before = meter.live_before_.extract(&arena);
      if (before.empty() || heir == nullptr) continue;
      for (const auto& [size, live] : before.mapped()) meter.live_before_[heir][size] += live;
    }
  }

  static inline std::mutex mutex;
  static inline List<PhaseMeter> meters;

  std::unordered_map<const ArenaState*, Live> live_before_;
  size_t allocated_ = 0;  // Wraps until Finish.
  size_t mem_space_before_ = 0;
};

}  // namespace internal

namespace {

std::string SizeText(size_t bytes) {
  using internal::kKiB, internal::kMiB, internal::Printf;
  if (bytes < kKiB) return Printf("%zu B", bytes);
  if (bytes <= 10 * kMiB) return Printf("%.3f KB", static_cast<double>(bytes) / kKiB);
  return Printf("%.3f MB", static_cast<double>(bytes) / kMiB);
}

}  // namespace

PhaseLog::PhaseLog() : created_(std::chrono::steady_clock::now()) {}

PhaseLog::~PhaseLog() = default;

void PhaseLog::Begin(std::string_view name) {
  End();
  open_.name = name;
  meter_ = std::make_unique<internal::PhaseMeter>();
  open_.start = std::chrono::steady_clock::now() - created_;
}

void PhaseLog::End() {
  if (meter_ == nullptr) return;
  open_.duration = std::chrono::steady_clock::now() - created_ - open_.start;
  std::exchange(meter_, nullptr)->Finish(open_);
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
  size_t held = 0;
  if (!log.phases().empty()) {
    for (const ArenaSnapshot& arena : log.phases().back().after.arenas) {
      held += arena.stats.allocated;
    }
  }
  return text + "[Pool Consumption = " + SizeText(held) + "]\n";
}

}  // namespace coppice
