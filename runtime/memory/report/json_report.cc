#include "runtime/memory/report/json_report.h"

#include "runtime/memory/report/internal/json_text.h"

namespace coppice {
namespace {

using internal::ValidUtf8;
using llvm::json::OStream;

constexpr int kSchemaVersion = 1;

const char* NameOf(Checks checks) {
  if (checks == Checks::kDebug) return "debug";
  return checks == Checks::kHardened ? "hardened" : "none";
}

template <class Items, class Write>
void WriteObjects(OStream& json, const char* key, const Items& items, Write write) {
  json.attributeArray(key, [&] {
    for (const auto& item : items) json.object([&] { write(json, item); });
  });
}

void WriteSizeClass(OStream& json, const SizeClassUsage& usage) {
  json.attribute("block_size", usage.block_size);
  json.attribute("blocks_in_use", usage.blocks_in_use);
  json.attribute("blocks_held", usage.blocks_held);
  json.attribute("pages", usage.pages);
}

void WriteLargePage(OStream& json, const LargePageUsage& usage) {
  json.attribute("in_use", usage.in_use);
  json.attribute("held", usage.held);
  json.attribute("free_regions", usage.free_regions);
  json.attribute("largest_free", usage.largest_free);
}

void WriteCallSite(OStream& json, const CallSiteUsage& usage) {
  json.attribute("blocks", usage.blocks);
  json.attribute("bytes", usage.bytes);
  json.attributeArray("frames", [&] {
    for (const std::string& frame : usage.frames) json.value(ValidUtf8(frame));
  });
}

void WriteArenaInBrief(OStream& json, const ArenaSnapshot& arena) {
  json.attribute("name", ValidUtf8(arena.name));
  json.attribute("parent", arena.depth == 0 ? llvm::json::Value(nullptr) : arena.parent);
  json.attribute("allocated", arena.stats.allocated);
  json.attribute("in_use", arena.stats.in_use);
}

void WriteArena(OStream& json, const ArenaSnapshot& arena) {
  WriteArenaInBrief(json, arena);
  json.attribute("available", arena.stats.available);
  json.attribute("peak", arena.stats.peak);
  json.attribute("page_size", arena.stats.page_size);
  json.attribute("limit", arena.limit);
  json.attribute("checks", NameOf(arena.checks));
  WriteObjects(json, "size_classes", arena.size_classes, WriteSizeClass);
  WriteObjects(json, "large_pages", arena.large_pages, WriteLargePage);
  WriteObjects(json, "call_sites", arena.call_sites, WriteCallSite);
}

void WritePhase(OStream& json, const Phase& phase) {
  json.attribute("name", ValidUtf8(phase.name));
  json.attribute("start_ns", phase.start.count());
  json.attribute("duration_ns", phase.duration.count());
  json.attribute("total", phase.total);
  json.attribute("freeable", phase.freeable);
  json.attribute("freeable_leaked", phase.freeable_leaked);
  WriteObjects(json, "arenas", phase.after.arenas, WriteArenaInBrief);
}

}  // namespace

std::string JsonReport(const Snapshot& snapshot, std::span<const Phase> phases) {
  return internal::JsonObject([&](OStream& json) {
    json.attribute("format", "coppice-memory-report");
    json.attribute("version", kSchemaVersion);
    WriteObjects(json, "arenas", snapshot.arenas, WriteArena);
    WriteObjects(json, "phases", phases, WritePhase);
  });
}

}  // namespace coppice
