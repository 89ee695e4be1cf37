// An arena's first mixed page, which begins with its heap, its ArenaState and its name.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_

#include <cstddef>
#include <string_view>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/heaps/mixed_heap.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// A longer name has an extent of its own.
inline constexpr size_t kMaxInlineName = 1024;
static_assert(MixedDataOffset(kMinChunk) + kMixedHeapRecord + sizeof(ArenaState) + kMaxInlineName <
              kMinChunk);
static_assert(MixedDataOffset(kUnit) + kMixedHeapRecord < kMinChunk, "FirstPage rounds down");

inline bool HasInlineName(std::string_view name) { return name.size() <= kMaxInlineName; }
inline size_t HomeRecordBytes(std::string_view name) {
  return sizeof(ArenaState) + (HasInlineName(name) ? name.size() : 0);
}
inline Page& FirstPage(ArenaState& arena) {
  return *reinterpret_cast<Page*>(AlignDown(&arena, kMinChunk));
}

// Near a limit, what large pages leave unused would be missed.
inline constexpr size_t kRoomForLongSteps = 16 * kMiB;
inline bool MayGrowInLongSteps(const ArenaState& arena) {
  return arena.tracker == nullptr || Headroom(arena) >= kRoomForLongSteps;
}

// A limit below the size of a page makes the page that much smaller.
inline size_t FirstPageCharge(size_t page_bytes, size_t limit) {
  return limit - 1 < page_bytes ? limit : page_bytes;
}

inline void ReleaseName(std::string_view name) {
  if (!HasInlineName(name)) GiveExtent(const_cast<char*>(name.data()), ExtentSize(name.size(), 1));
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_FIRST_PAGE_H_
