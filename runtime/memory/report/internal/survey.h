// Reads a subtree's figures at one moment. The world is locked meanwhile and malloc may be ours, so
// they are first written to a mapping of their own, and handed over once the locks are released.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SURVEY_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SURVEY_H_

#include <string_view>

#include "runtime/memory/arena.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/census.h"

namespace coppice::internal {

struct SurveyedArena {
  const ArenaState* identity;  // It may have ended since.
  size_t depth;
  size_t limit;
  Checks checks;
  ArenaStats stats;
  Usage usage;
};

// Receives each arena, parents first, and then that arena's census. It may allocate.
class SurveyReader : public Census {
 public:
  virtual void Arena(const SurveyedArena& arena, std::string_view name) = 0;
  virtual void MemSpace(const ArenaStats& stats) = 0;

 protected:
  ~SurveyReader() = default;
};

enum class Reach { kSubtree, kArenaAlone };

// Throws std::bad_alloc if the OS has no memory for the figures.
void Survey(ArenaState& top, SurveyReader& reader, Reach reach = Reach::kSubtree);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_SURVEY_H_
