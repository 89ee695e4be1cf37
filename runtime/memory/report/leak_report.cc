#include "runtime/memory/report/leak_report.h"

#include <cstdio>
#include <cstdlib>
#include <mutex>

#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/report/internal/report_text.h"
#include "runtime/memory/report/internal/snapshot_builder.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice {
namespace {

void PrintLeaks(const Arena* top) { std::fputs(LeakReport(top).c_str(), stderr); }

}  // namespace

std::string LeakReport(const Arena* top) {
  std::string text;
  for (const ArenaSnapshot& arena : internal::SnapshotOfArenas(top).arenas) {
    if (arena.stats.in_use == 0 && arena.call_sites.empty()) continue;
    text += "coppice: leak report: " + std::to_string(arena.stats.in_use) +
            " bytes are live in arena '" + internal::Printable(arena.name) + "'\n";
    for (const ArenaStats& space : arena.mem_spaces) {
      text += internal::Printf("  %zu bytes in the pages of an %s, which uses %zu\n",
                               space.allocated, internal::kMemSpaceName, space.in_use);
    }
    for (const CallSiteUsage& site : arena.call_sites) {
      text += internal::Printf("  %zu bytes in %zu %s allocated by:\n", site.bytes, site.blocks,
                               site.blocks == 1 ? "block" : "blocks");
      for (const std::string& frame : site.frames) text += "    " + frame + "\n";
    }
  }
  return text;
}

void ReportLeaksAtDestroy(Arena* arena) {
  internal::leak_hook.store(
      [](internal::ArenaState& ending, internal::ArenaState* /*heir*/) {
        PrintLeaks(internal::ArenaOf(&ending));
      },
      std::memory_order_relaxed);
  internal::StateOrRoot(arena).report_leaks.set(true);
}

void ReportLeaksAtExit() {
  static std::once_flag once;
  std::call_once(once, [] { std::atexit([] { PrintLeaks(nullptr); }); });
}

}  // namespace coppice
