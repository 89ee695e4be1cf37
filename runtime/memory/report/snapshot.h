// The state of a tree of arenas at one moment, as plain data. Every report is made from one.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_SNAPSHOT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_SNAPSHOT_H_

#include <cstddef>
#include <string>
#include <vector>

#include "runtime/memory/arena.h"

namespace coppice {

struct SizeClassUsage {
  size_t block_size = 0;
  size_t blocks_in_use = 0;
  size_t blocks_held = 0;
  size_t pages = 0;  // Pages that mix sizes count for each size that they hold.
};

struct LargePageUsage {
  size_t in_use = 0;
  size_t held = 0;
  size_t free_regions = 0;
  size_t largest_free = 0;
};

// The live blocks that were allocated with one call stack under Checks::kDebug.
struct CallSiteUsage {
  std::vector<std::string> frames;  // Innermost first: a function's name and an address.
  size_t blocks = 0;
  size_t bytes = 0;
};

struct ArenaSnapshot {
  std::string name;
  size_t depth = 0;   // Below the top of the snapshot.
  size_t parent = 0;  // An index into Snapshot::arenas; the top's is 0.
  size_t limit = 0;
  Checks checks = Checks::kNone;
  ArenaStats stats;
  std::vector<SizeClassUsage> size_classes;  // By size.
  std::vector<LargePageUsage> large_pages;
  std::vector<CallSiteUsage> call_sites;  // Most bytes first.

  // Those that it owns. Their pages are in `stats` too, where all of each counts as in use.
  std::vector<ArenaStats> mem_spaces;
  // The descendants that PhaseLogOptions::snapshot_depth has left out. The figures include theirs.
  size_t summed_arenas = 0;
};

// The heap profile's estimate for one call stack in one arena.
struct ProfileSite {
  std::string arena;           // The names from the top of the snapshot down, with slashes between.
  std::vector<size_t> frames;  // Innermost first: indexes into ProfileSnapshot::functions.
  size_t in_use = 0;
  size_t peak = 0;  // What was live when the process's heap was largest.
};

struct ProfileSnapshot {
  size_t interval = 0;  // The mean bytes between samples, or 0 if there is no profile.
  std::vector<std::string> functions;
  std::vector<ProfileSite> sites;
};

struct Snapshot {
  std::vector<ArenaSnapshot> arenas;  // Each is followed by its descendants.
  ProfileSnapshot profile = {};       // See heap_profile.h.
};

// Of `top` and its descendants; null is the root. Any thread may call, while arenas below `top`
// come and go. Other threads' slow paths wait while the figures are read. Throws std::bad_alloc if
// there is no memory for the result.
Snapshot TakeSnapshot(const Arena* top = nullptr);

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_SNAPSHOT_H_
