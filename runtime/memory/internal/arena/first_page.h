// An arena's first starter page, which begins with its ArenaState and its name.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_

#include <cstddef>
#include <string_view>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/heaps/starter_pages.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// A longer name has an extent of its own.
inline constexpr size_t kMaxInlineName = 1024;
static_assert(StarterDataOffset(kMinChunk) + sizeof(ArenaState) + kMaxInlineName < kMinChunk);
static_assert(StarterDataOffset(kUnit) < kMinChunk, "FirstPage rounds down");
static_assert(sizeof(ArenaState) + kMaxInlineName <= kMaxRecord);

inline bool HasInlineName(std::string_view name) { return name.size() <= kMaxInlineName; }
inline Page& FirstPage(ArenaState& arena) {
  return *reinterpret_cast<Page*>(AlignDown(&arena, kMinChunk));
}

// A limit below the size of a page makes the page that much smaller.
inline size_t FirstPageCharge(size_t page_bytes, size_t limit) {
  return limit - 1 < page_bytes ? limit : page_bytes;
}

// Opens the page for a home shard that is as new.
[[gnu::always_inline]] inline void OpenHome(ArenaState& arena, Page& page, size_t page_bytes) {
  const size_t control = sizeof(ArenaState) + (HasInlineName(arena.name) ? arena.name.size() : 0);
  const size_t charge = FirstPageCharge(page_bytes, arena.limit);
  arena.home.bins = InitialBins(arena);
  OpenStarterPage(arena.home, page, page_bytes, RoundUp(control, kGranule), charge);
  arena.held.store(charge, std::memory_order_relaxed);
}

inline void ReleaseName(std::string_view name) {
  if (!HasInlineName(name)) GiveExtent(const_cast<char*>(name.data()), ExtentSize(name.size(), 1));
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_
