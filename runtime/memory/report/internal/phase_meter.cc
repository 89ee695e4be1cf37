#include "runtime/memory/report/internal/phase_meter.h"

#include <pthread.h>

#include <algorithm>
#include <mutex>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/public_views.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice::internal {
namespace {

// Guards the list, and every meter on it.
constinit std::mutex mutex;
constinit List<PhaseMeter> meters;

size_t LiveOutsideMemSpaces(const Usage& usage) { return usage.in_use - usage.mem_space_pages; }
size_t EverAllocated(const Usage& usage) { return LiveOutsideMemSpaces(usage) + usage.freed; }

}  // namespace

// Adds to the meter how each arena has changed since it was last read, and passes the survey on.
class PhaseMeter::Reader final : public SurveyReader {
 public:
  Reader(PhaseMeter& meter, size_t snapshot_depth) : meter_(meter), builder_(snapshot_depth) {
    ++meter.surveys_;
  }

  void Arena(const SurveyedArena& arena, std::string_view name) override {
    FinishArena();
    reading_ = &meter_.readings_[arena.identity];
    usage_ = arena.usage;
    builder_.Arena(arena, name);
  }
  void SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) override {
    if (!usage_.has_checked_blocks) BytesOfSize(live_, block_size) += in_use * block_size;
    builder_.SmallBlocks(block_size, in_use, held, pages);
  }
  void MemSpace(const ArenaStats& stats) override { builder_.MemSpace(stats); }
  void LargePage(size_t in_use, size_t held, size_t free_regions, size_t largest_free) override {
    builder_.LargePage(in_use, held, free_regions, largest_free);
  }
  void RecordedBlock(const Stack& stack, size_t size) override {
    builder_.RecordedBlock(stack, size);
  }

  Snapshot Finish() {
    FinishArena();
    return builder_.Finish();
  }
  size_t arenas() const { return arenas_; }

 private:
  void FinishArena() {
    if (reading_ == nullptr) return;
    size_t rest = LiveOutsideMemSpaces(usage_);
    for (LiveBytes& live : live_) rest -= live.bytes = NotNegative(live.bytes);
    if (NotNegative(rest) != 0) BytesOfSize(live_, 0) = rest;
    for (const auto [block_size, bytes] : live_) {
      meter_.grown_ += bytes - std::min(bytes, BytesOfSize(reading_->live, block_size));
    }
    meter_.allocated_ += EverAllocated(usage_) - reading_->ever_allocated;
    reading_->ever_allocated = EverAllocated(usage_);
    reading_->live = live_;
    reading_->survey = meter_.surveys_;
    live_.clear();
    ++arenas_;
  }

  PhaseMeter& meter_;
  SnapshotBuilder builder_;
  size_t arenas_ = 0;
  // Of the arena that is being read.
  Reading* reading_ = nullptr;
  Usage usage_;
  std::vector<LiveBytes> live_;
};

PhaseMeter::PhaseMeter() {
  // Registered after the runtime's own handlers, so a fork takes this lock before the others.
  InitializeProcess();
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); }, [] { mutex.unlock(); });
  std::lock_guard guard(mutex);
  phase_hook.store(OnArenaEnd, std::memory_order_relaxed);
  {
    Reader reader(*this, 0);
    Survey(root_arena, reader);
    reader.Finish();
  }
  Zero();
  meters.Push(*this);
}

PhaseMeter::~PhaseMeter() {
  std::lock_guard guard(mutex);
  meters.Remove(*this);
  if (meters.empty()) phase_hook.store(nullptr, std::memory_order_relaxed);
}

void PhaseMeter::Finish(Phase& phase, size_t snapshot_depth) {
  std::lock_guard guard(mutex);
  ShareRecentPeak();
  Reader reader(*this, snapshot_depth);
  Survey(root_arena, reader);
  phase.after = reader.Finish();
  // An arena that another thread was ending may have been read again after OnArenaEnd.
  if (reader.arenas() != readings_.size()) {
    std::erase_if(readings_, [&](const auto& entry) { return entry.second.survey != surveys_; });
  }
  phase.freeable = NotNegative(allocated_);
  phase.freeable_leaked = std::min(grown_, phase.freeable);
  phase.total = phase.freeable + NotNegative(BumpSpace::EverAllocated() - mem_space_before_);
  phase.peak = peak_;
}

void PhaseMeter::Restart() {
  std::lock_guard guard(mutex);
  Zero();
}

void PhaseMeter::Zero() {
  // If the malloc is ours, the log's own memory is in one of the arenas, and is no phase's doing.
  if (const std::vector<char> probe(1); ArenaState* arena = BlockOwner(probe.data())) {
    Reader reader(*this, 0);
    Survey(*arena, reader, Reach::kArenaAlone);
    reader.Finish();
  }
  ShareRecentPeak();
  allocated_ = grown_ = peak_ = 0;
  mem_space_before_ = BumpSpace::EverAllocated();
}

// The runtime keeps one recent peak, and the phases of several logs may overlap.
void PhaseMeter::ShareRecentPeak() {
  const size_t peak = TakeRecentPeak();
  for (PhaseMeter& meter : meters) meter.peak_ = std::max(meter.peak_, peak);
}

size_t& PhaseMeter::BytesOfSize(std::vector<LiveBytes>& live, size_t block_size) {
  auto at = std::ranges::lower_bound(live, block_size, {}, &LiveBytes::block_size);
  if (at == live.end() || at->block_size != block_size) at = live.insert(at, {block_size, 0});
  return at->bytes;
}

void PhaseMeter::OnArenaEnd(ArenaState& arena, ArenaState* heir) {
  const size_t ever = heir == nullptr ? EverAllocated(MeasureArena(arena)) : 0;
  std::lock_guard guard(mutex);
  for (PhaseMeter& meter : meters) {
    meter.allocated_ += ever;
    const auto entry = meter.readings_.extract(&arena);
    if (entry.empty()) continue;
    if (heir == nullptr) {
      meter.allocated_ -= entry.mapped().ever_allocated;
      continue;
    }
    Reading& merged = meter.readings_[heir];
    merged.ever_allocated += entry.mapped().ever_allocated;
    for (const auto [size, bytes] : entry.mapped().live) BytesOfSize(merged.live, size) += bytes;
  }
}

}  // namespace coppice::internal
