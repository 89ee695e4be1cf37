#include "runtime/memory/report/json_report.h"

#include "absl/strings/str_join.h"
#include "runtime/memory/report/internal/json_writer.h"

namespace coppice {
namespace {

using internal::JsonWriter;

constexpr int kSchemaVersion = 1;

const char* NameOf(Checks checks) {
  if (checks == Checks::kDebug) return "debug";
  return checks == Checks::kHardened ? "hardened" : "none";
}

template <class Items, class Write>
void WriteObjects(JsonWriter& json, const char* key, const Items& items, Write write) {
  json.ArrayMember(key, [&] {
    for (const auto& item : items) json.ObjectElement([&] { write(json, item); });
  });
}

void WriteSizeClass(JsonWriter& json, const SizeClassUsage& usage) {
  json.Member("block_size", usage.block_size);
  json.Member("blocks_in_use", usage.blocks_in_use);
  json.Member("blocks_held", usage.blocks_held);
  json.Member("pages", usage.pages);
}

void WriteLargePage(JsonWriter& json, const LargePageUsage& usage) {
  json.Member("in_use", usage.in_use);
  json.Member("held", usage.held);
  json.Member("free_regions", usage.free_regions);
  json.Member("largest_free", usage.largest_free);
}

void WriteCallSite(JsonWriter& json, const CallSiteUsage& usage) {
  json.Member("blocks", usage.blocks);
  json.Member("bytes", usage.bytes);
  json.ArrayMember("frames", [&] {
    for (const std::string& frame : usage.frames) json.Element(frame);
  });
}

void WriteMemSpace(JsonWriter& json, const ArenaStats& stats) {
  json.Member("allocated", stats.allocated);
  json.Member("in_use", stats.in_use);
  json.Member("peak", stats.peak);
}

// A report repeats this for each phase, so it leaves out what most arenas lack.
void WriteArenaInBrief(JsonWriter& json, const ArenaSnapshot& arena) {
  json.Member("name", arena.name);
  json.RawMember("parent", arena.depth == 0 ? "null" : std::to_string(arena.parent));
  json.Member("allocated", arena.stats.allocated);
  json.Member("in_use", arena.stats.in_use);
  if (arena.stats.subtree_peak != 0) {
    json.Member("subtree_allocated", arena.stats.subtree_allocated);
    json.Member("subtree_peak", arena.stats.subtree_peak);
  }
  if (arena.summed_arenas != 0) json.Member("summed_arenas", arena.summed_arenas);
  if (!arena.mem_spaces.empty()) WriteObjects(json, "mem_spaces", arena.mem_spaces, WriteMemSpace);
}

void WriteArena(JsonWriter& json, const ArenaSnapshot& arena) {
  WriteArenaInBrief(json, arena);
  json.Member("available", arena.stats.available);
  json.Member("peak", arena.stats.peak);
  json.Member("page_size", arena.stats.page_size);
  json.Member("limit", arena.limit);
  json.Member("checks", NameOf(arena.checks));
  WriteObjects(json, "size_classes", arena.size_classes, WriteSizeClass);
  WriteObjects(json, "large_pages", arena.large_pages, WriteLargePage);
  WriteObjects(json, "call_sites", arena.call_sites, WriteCallSite);
}

void WritePhase(JsonWriter& json, const Phase& phase) {
  json.Member("name", phase.name);
  json.Member("start_ns", phase.start.count());
  json.Member("duration_ns", phase.duration.count());
  json.Member("total", phase.total);
  json.Member("freeable", phase.freeable);
  json.Member("freeable_leaked", phase.freeable_leaked);
  WriteObjects(json, "arenas", phase.after.arenas, WriteArenaInBrief);
  json.Member("peak", phase.peak);
}

void WriteProfileSite(JsonWriter& json, const ProfileSite& site) {
  json.Member("arena", site.arena);
  json.Member("in_use", site.in_use);
  json.Member("peak", site.peak);
  json.RawMember("frames", "[" + absl::StrJoin(site.frames, ",") + "]");
}

void WriteProfile(JsonWriter& json, const ProfileSnapshot& profile) {
  json.Member("interval", profile.interval);
  json.ArrayMember("functions", [&] {
    for (const std::string& function : profile.functions) json.Element(function);
  });
  WriteObjects(json, "sites", profile.sites, WriteProfileSite);
}

}  // namespace

std::string JsonReport(const Snapshot& snapshot, std::span<const Phase> phases) {
  return JsonWriter::Document([&](JsonWriter& json) {
    json.Member("format", "coppice-memory-report");
    json.Member("version", kSchemaVersion);
    WriteObjects(json, "arenas", snapshot.arenas, WriteArena);
    WriteObjects(json, "phases", phases, WritePhase);
    if (snapshot.profile.interval == 0) return;
    json.ObjectMember("profile", [&] { WriteProfile(json, snapshot.profile); });
  });
}

// For callers in C++17.
std::string JsonReport(const Snapshot& snapshot, const std::vector<Phase>& phases) {
  return JsonReport(snapshot, std::span(phases));
}

}  // namespace coppice
