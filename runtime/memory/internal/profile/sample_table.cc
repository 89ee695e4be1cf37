#include "runtime/memory/internal/profile/sample_table.h"

#include <algorithm>
#include <mutex>

#include "runtime/internal/fnv.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/profile/arena_path.h"
#include "runtime/memory/internal/profile/poisson.h"
#include "runtime/memory/internal/profile/record_index.h"
#include "runtime/memory/internal/slots/accounting.h"

namespace coppice::internal {
namespace {

// A server that names an arena after each request would otherwise grow the profile for ever.
constexpr size_t kMaxPaths = 100'000;
constexpr std::string_view kOtherPaths = "process/...";

struct Path {
  uint64_t key;  // Its hash.
  Path* next_in_bucket;
  std::string_view text;  // Follows the record.
};

struct Site {
  uint64_t key;
  Site* next_in_bucket;
  SiteFigures figures;
  // `bytes_at_peak` is saved only when the site first changes after a peak: that of this number.
  uint64_t saved_for_peak;
};

struct Owner;

struct Sample {
  uint64_t key;  // The block's address.
  Sample* next_in_bucket;
  Site* site;
  Owner* owner;
  Sample* prev;
  Sample* next;
  double blocks;  // It stands for this many blocks, and this many bytes.
  size_t bytes;
};

// An arena that has had samples.
struct Owner {
  uint64_t key;  // Its address.
  Owner* next_in_bucket;
  std::string_view path;
  List<Sample> samples;
};

// Finds when the heap was largest. The largest sum of the samples would mostly be the luckiest one,
// a fifth too high in a steady heap of 100 MB. So a higher sum is a new peak only with more
// evidence: no sample has ended since the last peak, the arenas hold more, or it is beyond chance.
class PeakFinder {
 public:
  uint64_t peaks() const { return peaks_; }

  void Add(const Sample& sample) {
    live_ += sample.bytes;
    variance_ += VarianceOf(sample);
    if (live_ <= live_at_peak_) return;
    const auto held = static_cast<ptrdiff_t>(process_totals.held.load(std::memory_order_relaxed));
    const auto excess = static_cast<double>(live_ - live_at_peak_);
    if (!rising_ && held <= held_at_peak_ && excess * excess < 5 * 5 * variance_) return;
    ++peaks_;
    rising_ = true;
    live_at_peak_ = live_;
    held_at_peak_ = std::max(held_at_peak_, held);
  }

  void Remove(const Sample& sample) {
    live_ -= sample.bytes;
    variance_ -= VarianceOf(sample);
    rising_ = false;
  }

 private:
  static double VarianceOf(const Sample& sample) {
    const auto bytes = static_cast<double>(sample.bytes);
    return bytes * bytes * (1 - 1 / sample.blocks);
  }

  uint64_t peaks_ = 0;
  size_t live_ = 0;
  double variance_ = 0;
  bool rising_ = true;
  size_t live_at_peak_ = 0;
  ptrdiff_t held_at_peak_ = 0;
};

// Every function needs SampleTableLock. What there is no memory for goes unrecorded.
class Table {
 public:
  void Start() {
    Stop();
    sites_.ForEach([this](Site& site) { sites_.Remove(site); });
    peak_ = {};
    running_ = true;
  }

  void Stop() {
    samples_.ForEach([this](Sample& sample) { samples_.Remove(sample); });
    owners_.ForEach([this](Owner& owner) { owners_.Remove(owner); });
    running_ = false;
  }

  void Add(uint64_t key, ArenaState& arena, const Stack& stack, size_t size, double blocks) {
    Owner* owner = running_ ? OwnerOf(arena) : nullptr;
    Site* site = owner != nullptr ? SiteOf(stack, owner->path) : nullptr;
    Sample* sample = site != nullptr ? samples_.Add(key) : nullptr;
    if (sample == nullptr) return;
    sample->blocks = blocks;
    sample->bytes = static_cast<size_t>(blocks * static_cast<double>(size));
    site->figures.allocated_blocks += blocks;
    site->figures.allocated_bytes += sample->bytes;
    Attach(*sample, *site, *owner);
    peak_.Add(*sample);
  }

  void End(uint64_t key) {
    if (Sample* sample = samples_.Find(key)) End(*sample);
  }

  void HandOver(const ArenaState& arena, ArenaState* heir) {
    Owner* from = owners_.Find(Address(&arena));
    if (from == nullptr) return;
    Owner* to = heir != nullptr ? OwnerOf(*heir) : nullptr;
    if (to == from) to->path = PathOf(arena);
    for (Sample& sample : from->samples) {
      Site* site = to != nullptr ? SiteOf(*sample.site->figures.stack, to->path) : nullptr;
      if (site == nullptr) {
        End(sample);
      } else {
        Detach(sample);
        Attach(sample, *site, *to);
      }
    }
    if (to != from) owners_.Remove(*from);
  }

  size_t site_count() const { return sites_.size(); }
  // There is room for them.
  void CopySites(std::vector<SiteFigures>& copy) {
    sites_.ForEach([&](Site& site) { copy.push_back(WithPeakSaved(site)); });
  }

 private:
  std::string_view PathOf(const ArenaState& arena) {
    const ArenaPath whole(arena);
    const std::string_view text = whole.text();
    const uint64_t hash = Fnv1a(text);
    Path* path = paths_.Find(hash, [&](const Path& known) { return known.text == text; });
    if (path != nullptr) return path->text;
    path = paths_.size() < kMaxPaths ? paths_.Add(hash, text.size()) : nullptr;
    if (path == nullptr) return kOtherPaths;
    auto* copy = reinterpret_cast<char*>(path + 1);
    return path->text = {copy, text.copy(copy, text.size())};
  }

  Owner* OwnerOf(ArenaState& arena) {
    Owner* owner = owners_.Find(Address(&arena));
    if (owner == nullptr && (owner = owners_.Add(Address(&arena))) != nullptr) {
      owner->path = PathOf(arena);
      arena.has_samples.set(true);
    }
    return owner;
  }

  Site* SiteOf(const Stack& stack, std::string_view path) {
    const uint64_t key = stack.hash ^ Address(path.data());
    Site* site = sites_.Find(key, [&](const Site& known) {
      return known.figures.stack == &stack && known.figures.arena.data() == path.data();
    });
    if (site == nullptr && (site = sites_.Add(key)) != nullptr) site->figures = {&stack, path};
    return site;
  }

  SiteFigures& WithPeakSaved(Site& site) const {
    if (site.saved_for_peak != peak_.peaks()) site.figures.bytes_at_peak = site.figures.live_bytes;
    site.saved_for_peak = peak_.peaks();
    return site.figures;
  }

  void Attach(Sample& sample, Site& site, Owner& owner) const {
    SiteFigures& figures = WithPeakSaved(site);
    figures.live_blocks += sample.blocks;
    figures.live_bytes += sample.bytes;
    sample.site = &site;
    sample.owner = &owner;
    owner.samples.Push(sample);
  }

  void Detach(Sample& sample) const {
    SiteFigures& figures = WithPeakSaved(*sample.site);
    figures.live_blocks -= sample.blocks;
    figures.live_bytes -= sample.bytes;
    sample.owner->samples.Remove(sample);
  }

  void End(Sample& sample) {
    Detach(sample);
    peak_.Remove(sample);
    samples_.Remove(sample);
  }

  bool running_ = false;
  RecordIndex<Path> paths_;
  RecordIndex<Site> sites_;
  RecordIndex<Sample> samples_;
  RecordIndex<Owner> owners_;
  PeakFinder peak_;
};

constinit Table table;
// Relaxed: a thread that sees an earlier value misweighs one sample.
constinit Relaxed<size_t> mean;
constinit std::atomic<uint64_t> random_state{0};

}  // namespace

void OpenSampleTable(size_t mean_interval) {
  std::lock_guard guard(SampleTableLock());
  table.Start();
  mean.set(std::clamp<size_t>(mean_interval, 1, kMaxRequest));
  random_state.store(os::RandomBits(), std::memory_order_relaxed);
}

void CloseSampleTable() {
  std::lock_guard guard(SampleTableLock());
  table.Stop();
}

// The generator is SplitMix64.
size_t NextSampleInterval() {
  uint64_t bits = AddTo(random_state, 0x9e3779b97f4a7c15);
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return DrawInterval(mean.get(), bits ^ bits >> 31);
}

void AddSample(ArenaState& arena, const void* block, const Stack& stack, size_t size,
               size_t counted) {
  const double blocks = 1 / ChanceOfSample(mean.get(), counted);
  std::lock_guard guard(SampleTableLock());
  table.Add(Address(block), arena, stack, size, blocks);
}

void HandOverSamples(const ArenaState& arena, ArenaState* heir) {
  std::lock_guard guard(SampleTableLock());
  table.HandOver(arena, heir);
}

void RemoveSample(const void* block) {
  std::lock_guard guard(SampleTableLock());
  table.End(Address(block));
}

Profile CopyProfile() {
  Profile profile;
  // Malloc may take a sample, so the room is made while the lock is not held.
  for (size_t needed = 0;; profile.sites.reserve(needed + needed / 8 + 8)) {
    std::lock_guard guard(SampleTableLock());
    needed = table.site_count();
    if (needed > profile.sites.capacity()) continue;
    profile.mean_interval = mean.get();
    table.CopySites(profile.sites);
    return profile;
  }
}

}  // namespace coppice::internal
