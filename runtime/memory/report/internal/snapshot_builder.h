// Turns a survey into a Snapshot, and keeps the figures that a Snapshot does not show.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_

#include <vector>

#include "runtime/memory/report/internal/survey.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice::internal {

struct FullSnapshot {
  Snapshot snapshot;
  std::vector<SurveyedArena> surveyed;  // In the same order.
};

FullSnapshot TakeFullSnapshot(ArenaState& top);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SNAPSHOT_BUILDER_H_
