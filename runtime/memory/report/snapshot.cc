#include "runtime/memory/report/snapshot.h"

#include <mutex>
#include <string_view>
#include <unordered_map>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/profile/arena_path.h"
#include "runtime/memory/internal/profile/sample_table.h"
#include "runtime/memory/internal/stacks/symbols.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice {
namespace {

internal::ArenaPath PathOf(const internal::ArenaState& arena) {
  std::lock_guard guard(internal::slots[arena.home.slot].lock);  // It keeps the tree still.
  return internal::ArenaPath(arena);
}

ProfileSnapshot ProfileUnder(const internal::ArenaState& top) {
  const internal::Profile whole = internal::CopyProfile();
  const internal::ArenaPath top_path = PathOf(top);
  ProfileSnapshot profile;
  profile.interval = whole.mean_interval;
  std::unordered_map<uint64_t, size_t> by_frame;
  std::unordered_map<std::string, size_t> by_name;
  const auto function_of = [&](internal::Frame frame) {
    const auto [entry, added] = by_frame.try_emplace(frame.bits());
    if (!added) return entry->second;
    const auto [named, is_new] = by_name.try_emplace(NameOf(frame).data(), by_name.size());
    if (is_new) profile.functions.push_back(named->first);
    return entry->second = named->second;
  };
  for (const internal::SiteFigures& figures : whole.sites) {
    if (figures.live_bytes == 0 && figures.bytes_at_peak == 0) continue;
    if (!figures.arena.starts_with(top_path.text())) continue;
    const std::string_view below = figures.arena.substr(top_path.text().size());
    if (!below.empty() && below[0] != '/') continue;
    ProfileSite& site = profile.sites.emplace_back();
    site.arena.append(top.name).append(below);
    for (const internal::Frame frame : OutsideTheRuntime(figures.stack->frames())) {
      site.frames.push_back(function_of(frame));
    }
    site.in_use = figures.live_bytes;
    site.peak = figures.bytes_at_peak;
  }
  return profile;
}

}  // namespace

Snapshot TakeSnapshot(const Arena* top) {
  Snapshot snapshot = internal::SnapshotOfArenas(top);
  snapshot.profile = ProfileUnder(internal::LiveHeirOf(internal::StateOrRoot(top)));
  return snapshot;
}

}  // namespace coppice
