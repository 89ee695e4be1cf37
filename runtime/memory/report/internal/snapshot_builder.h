// Turns a survey into a Snapshot's arenas.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_

#include <cstdint>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "runtime/memory/report/internal/survey.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice::internal {

class SnapshotBuilder final : public SurveyReader {
 public:
  // Arenas below `max_depth` are summed into their ancestor at that depth.
  explicit SnapshotBuilder(size_t max_depth = SIZE_MAX) : max_depth_(max_depth) {}

  void Arena(const SurveyedArena& surveyed, std::string_view name) override;
  void MemSpace(const ArenaStats& stats) override;
  void SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) override;
  void LargePage(size_t in_use, size_t held, size_t free_regions, size_t largest_free) override;
  void RecordedBlock(const Stack& stack, size_t size) override;

  Snapshot Finish();

 private:
  ArenaSnapshot& current() { return snapshot_.arenas.back(); }
  std::vector<std::string> FramesOf(const Stack& stack);
  void FinishArena();

  const size_t max_depth_;
  Snapshot snapshot_;
  std::vector<size_t> ancestors_;
  std::map<size_t, SizeClassUsage> classes_;
  std::unordered_map<const Stack*, CallSiteUsage> sites_;
  std::unordered_map<uint64_t, std::string> frame_texts_;
};

// TakeSnapshot without the heap profile, whose functions take time to name.
Snapshot SnapshotOfArenas(const coppice::Arena* top);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_
