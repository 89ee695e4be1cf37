#include "runtime/memory/report/summary_report.h"

#include <algorithm>
#include <map>
#include <string_view>
#include <tuple>

#include "runtime/memory/report/internal/report_text.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice {
namespace {

using internal::Printf;

// The arenas, or the MemSpaces, that have one name and whose parents are one group.
struct Group {
  std::string_view name;
  size_t parent = 0;
  size_t depth = 0;
  size_t count = 0;
  size_t held = 0;  // These three include descendants.
  size_t in_use = 0;
  size_t peak = 0;
  bool peak_is_kept = false;  // Otherwise it is the least that the peak can have been.
  size_t limit = 0;
  std::vector<size_t> children;
};

class Groups {
 public:
  explicit Groups(const Snapshot& snapshot) {
    std::vector<size_t> group_of_arena;
    for (const ArenaSnapshot& arena : snapshot.arenas) {
      const size_t parent = group_of_arena.empty() ? kNoParent : group_of_arena[arena.parent];
      group_of_arena.push_back(AddArena(parent, arena));
    }
    for (size_t i = groups_.size(); i-- > 0;) {  // Children come after their parents.
      Group& group = groups_[i];
      group.peak = std::max(group.peak, group.held);
      std::ranges::sort(group.children, [&](size_t a, size_t b) {
        return std::tie(groups_[b].held, a) < std::tie(groups_[a].held, b);
      });
      if (group.parent == kNoParent) continue;
      Group& parent = groups_[group.parent];
      parent.held += group.held;
      parent.in_use += group.in_use;
      if (!parent.peak_is_kept) parent.peak = std::max(parent.peak, group.peak);
      parent.children.push_back(i);
    }
  }

  // Each group comes before its descendants. It does not recurse, since a tree may be very deep.
  template <typename Visit>
  void ForEach(Visit visit) const {
    for (std::vector<size_t> pending(groups_.empty() ? 0 : 1); !pending.empty();) {
      const Group& group = groups_[pending.back()];
      pending.pop_back();
      visit(group);
      pending.insert(pending.end(), group.children.rbegin(), group.children.rend());
    }
  }

 private:
  static constexpr size_t kNoParent = SIZE_MAX;

  size_t AddArena(size_t parent, const ArenaSnapshot& arena) {
    const size_t index = Add(parent, arena.name, /*is_space=*/false, arena.stats);
    groups_[index].limit = std::max(groups_[index].limit, arena.limit);
    for (const ArenaStats& space : arena.mem_spaces) {
      Add(index, internal::kMemSpaceName, /*is_space=*/true, space);
      // The owner's own figures have the pages, all in use.
      groups_[index].held -= std::min(groups_[index].held, space.allocated);
      groups_[index].in_use -= std::min(groups_[index].in_use, space.allocated);
    }
    return index;
  }

  size_t Add(size_t parent, std::string_view name, bool is_space, const ArenaStats& stats) {
    const auto [entry, added] = places_.try_emplace({parent, name, is_space}, groups_.size());
    if (added) groups_.emplace_back();
    Group& group = groups_[entry->second];
    group.name = name;
    group.parent = parent;
    group.depth = parent == kNoParent ? 0 : groups_[parent].depth + 1;
    ++group.count;
    group.held += stats.allocated;
    group.in_use += stats.in_use;
    group.peak = std::max({group.peak, stats.peak, stats.subtree_peak});
    group.peak_is_kept = added && (is_space || stats.subtree_peak != 0);
    return entry->second;
  }

  std::vector<Group> groups_;
  std::map<std::tuple<size_t, std::string_view, bool>, size_t> places_;
};

// Eleven columns wide.
std::string Size(size_t bytes) {
  if (bytes < 1024) return Printf("%7zu B  ", bytes);
  auto value = static_cast<double>(bytes) / 1024;
  const char* prefix = "KMGTPE";
  for (; value >= 1024; value /= 1024) ++prefix;
  return Printf("%7.1f %ciB", value, *prefix);
}

// A name ends its line, so that nothing in it can reorder or displace the figures.
std::string TreeTable(const Snapshot& snapshot) {
  std::string text = "  Count       Held     In use       Peak       Limit  Arena\n";
  bool any_estimate = false;
  Groups(snapshot).ForEach([&](const Group& group) {
    text += Printf("%7zu", group.count) + Size(group.held) + Size(group.in_use) + Size(group.peak);
    text += group.peak_is_kept ? ' ' : '+';
    text += group.limit != 0 ? Size(group.limit) : std::string(11, ' ');
    text.append(2 + internal::IndentOf(group.depth), ' ');
    if (group.depth > internal::kMaxIndentedDepth) text += Printf("[%zu] ", group.depth);
    text += internal::Printable(group.name) + "\n";
    any_estimate = any_estimate || !group.peak_is_kept;
  });
  if (any_estimate) text += "+ At least. An arena with track_subtree keeps its subtree's peak.\n";
  return text;
}

std::string PhaseTable(const std::vector<Phase>& phases) {
  std::string text = "\n        Time  Allocated Still live       Peak Held after  Phase\n";
  for (const Phase& phase : phases) {
    text += Printf("%9.1f ms", static_cast<double>(phase.duration.count()) / 1e6) +
            Size(phase.total) + Size(phase.freeable_leaked) + Size(phase.peak) +
            Size(internal::HeldIn(phase.after)) + "  " + internal::Printable(phase.name) + "\n";
  }
  return text;
}

}  // namespace

std::string SummaryReport(const Snapshot& snapshot, const std::vector<Phase>& phases) {
  return TreeTable(snapshot) + (phases.empty() ? "" : PhaseTable(phases));
}

std::string SummaryReport(const Arena* top) { return TreeTable(internal::SnapshotOfArenas(top)); }

}  // namespace coppice
