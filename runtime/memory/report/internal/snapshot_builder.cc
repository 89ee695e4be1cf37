#include "runtime/memory/report/internal/snapshot_builder.h"

#include <algorithm>
#include <cinttypes>
#include <utility>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/public_views.h"
#include "runtime/memory/internal/stacks/symbols.h"
#include "runtime/memory/report/internal/report_text.h"

namespace coppice::internal {
namespace {

// The peaks may not have come together, so the sum's is only the least that it can have been.
void Add(const ArenaStats& part, ArenaStats& sum) {
  sum.allocated += part.allocated;
  sum.available += part.available;
  sum.in_use += part.in_use;
  sum.peak = std::max({sum.peak, part.peak, sum.allocated});
  sum.small_pages += part.small_pages;
  sum.large_pages += part.large_pages;
}

}  // namespace

void SnapshotBuilder::Arena(const SurveyedArena& surveyed, std::string_view name) {
  if (surveyed.depth > max_depth_) {
    ++current().summed_arenas;
    return Add(surveyed.stats, current().stats);
  }
  FinishArena();
  ancestors_.resize(surveyed.depth);
  ArenaSnapshot& arena = snapshot_.arenas.emplace_back();
  arena.name = name;
  arena.depth = surveyed.depth;
  arena.parent = ancestors_.empty() ? 0 : ancestors_.back();
  arena.limit = surveyed.limit;
  arena.checks = surveyed.checks;
  arena.stats = surveyed.stats;
  ancestors_.push_back(snapshot_.arenas.size() - 1);
}

// What summed arenas have is summed too, or the snapshot would still grow with their number.

void SnapshotBuilder::MemSpace(const ArenaStats& stats) {
  std::vector<ArenaStats>& spaces = current().mem_spaces;
  if (current().summed_arenas == 0 || spaces.empty()) return spaces.push_back(stats);
  Add(stats, spaces.back());
}

void SnapshotBuilder::LargePage(size_t in_use, size_t held, size_t free_regions,
                                size_t largest_free) {
  std::vector<LargePageUsage>& pages = current().large_pages;
  if (current().summed_arenas == 0 || pages.empty()) pages.emplace_back();
  LargePageUsage& page = pages.back();
  page = {page.in_use + in_use, page.held + held, page.free_regions + free_regions,
          std::max(page.largest_free, largest_free)};
}

void SnapshotBuilder::SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) {
  SizeClassUsage& usage = classes_[block_size];
  usage = {block_size, usage.blocks_in_use + in_use, usage.blocks_held + held, usage.pages + pages};
}

void SnapshotBuilder::RecordedBlock(const Stack& stack, size_t size) {
  CallSiteUsage& site = sites_[&stack];
  ++site.blocks;
  site.bytes += size;
}

Snapshot SnapshotBuilder::Finish() {
  FinishArena();
  return std::move(snapshot_);
}

std::vector<std::string> SnapshotBuilder::FramesOf(const Stack& stack) {
  std::vector<std::string> frames;
  for (const Frame frame : OutsideTheRuntime(stack.frames())) {
    std::string& text = frame_texts_[frame.bits()];
    if (text.empty()) text = NameOf(frame).data() + Printf(" [0x%" PRIxPTR "]", frame.address());
    frames.push_back(text);
  }
  return frames;
}

void SnapshotBuilder::FinishArena() {
  for (auto& [size, usage] : std::exchange(classes_, {})) {
    usage.blocks_in_use = std::min(NotNegative(usage.blocks_in_use), usage.blocks_held);
    current().size_classes.push_back(usage);
  }
  if (sites_.empty()) return;
  // Stacks that differ only inside the runtime are one call site.
  std::map<std::vector<std::string>, CallSiteUsage> by_frames;
  for (const auto& [stack, usage] : std::exchange(sites_, {})) {
    CallSiteUsage& site = by_frames[FramesOf(*stack)];
    site.blocks += usage.blocks;
    site.bytes += usage.bytes;
  }
  std::vector<CallSiteUsage>& sites = current().call_sites;
  for (const auto& [frames, site] : by_frames) sites.push_back({frames, site.blocks, site.bytes});
  std::stable_sort(sites.begin(), sites.end(),
                   [](const auto& a, const auto& b) { return a.bytes > b.bytes; });
}

Snapshot SnapshotOfArenas(const coppice::Arena* top) {
  SnapshotBuilder builder;
  Survey(LiveHeirOf(StateOrRoot(top)), builder);
  return builder.Finish();
}

}  // namespace coppice::internal
