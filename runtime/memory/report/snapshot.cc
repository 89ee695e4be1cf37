#include "runtime/memory/report/snapshot.h"

#include <algorithm>
#include <array>
#include <cstdio>
#include <map>
#include <unordered_map>
#include <utility>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/public_views.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice {
namespace internal {
namespace {

class Builder final : public SurveyReader {
 public:
  void Arena(const SurveyedArena& surveyed, std::string_view name) override {
    FinishArena();
    ancestors_.resize(surveyed.depth);
    ArenaSnapshot& arena = result_.snapshot.arenas.emplace_back();
    arena.name = name;
    arena.depth = surveyed.depth;
    arena.parent = ancestors_.empty() ? 0 : ancestors_.back();
    arena.limit = surveyed.limit;
    arena.checks = surveyed.checks;
    arena.stats = surveyed.stats;
    ancestors_.push_back(result_.surveyed.size());
    result_.surveyed.push_back(surveyed);
  }

  void SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) override {
    SizeClassUsage& usage = classes_[block_size];
    usage = {block_size, usage.blocks_in_use + in_use, usage.blocks_held + held,
             usage.pages + pages};
  }

  void LargePage(size_t in_use, size_t held, size_t free_regions, size_t largest_free) override {
    current().large_pages.push_back({in_use, held, free_regions, largest_free});
  }

  void RecordedBlock(const Stack& stack, size_t size) override {
    CallSiteUsage& site = sites_[&stack];
    ++site.blocks;
    site.bytes += size;
  }

  FullSnapshot Finish() {
    FinishArena();
    return std::move(result_);
  }

 private:
  ArenaSnapshot& current() { return result_.snapshot.arenas.back(); }

  const std::vector<std::string>& FramesOf(const Stack& stack) {
    const auto [entry, added] = frames_.try_emplace(&stack);
    std::vector<std::string>& frames = entry->second;
    if (added) {
      ForEachFrame(stack, [&](void* address, const char* name) {
        std::array<char, 32> suffix;
        snprintf(suffix.data(), suffix.size(), " [%p]", address);
        frames.push_back(std::string(name) + suffix.data());
      });
    }
    return frames;
  }

  void FinishArena() {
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

  FullSnapshot result_;
  std::vector<size_t> ancestors_;
  std::map<size_t, SizeClassUsage> classes_;
  std::unordered_map<const Stack*, CallSiteUsage> sites_;
  std::unordered_map<const Stack*, std::vector<std::string>> frames_;
};

}  // namespace

FullSnapshot TakeFullSnapshot(ArenaState& top) {
  Builder builder;
  Survey(top, builder);
  return builder.Finish();
}

}  // namespace internal

Snapshot TakeSnapshot(const Arena* top) {
  return internal::TakeFullSnapshot(internal::LiveHeirOf(internal::StateOrRoot(top))).snapshot;
}

}  // namespace coppice
