#include "runtime/memory/internal/arena/debugger_layout.h"

#include <cstddef>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/arena_state.h"

// Heap has virtual functions, but no virtual base, so its members have fixed offsets.
#pragma GCC diagnostic ignored "-Winvalid-offsetof"

namespace coppice::internal {

struct DebuggerLayout {
  static constexpr size_t kHeapShard = offsetof(Heap, shard_);
  static constexpr size_t kSpaceHeld = offsetof(BumpSpace, held_);
  static constexpr size_t kSpaceCursor = offsetof(BumpSpace, cursor_);
  static constexpr size_t kSpaceEverLessCursor = offsetof(BumpSpace, ever_less_cursor_);
  static constexpr size_t kSpaceTakenBack = offsetof(BumpSpace, taken_back_);

  const void* root;
  const void* leaves;
  const void* oldest_ended;
  const void* process_peak;
  struct {
    char name[24];
    size_t value;
  } facts[48];  // An empty name ends them.
};

constinit const DebuggerLayout coppice_debugger_layout = {
    &root_arena,
    page_map,
    &oldest_ended_range,
    &process_totals.peak,
    {
        {"arena.home", offsetof(ArenaState, home)},
        {"arena.parent", offsetof(ArenaState, parent)},
        {"arena.next", offsetof(ArenaState, next)},
        {"arena.name", offsetof(ArenaState, name)},
        {"arena.held", offsetof(ArenaState, held)},
        {"arena.peak", offsetof(ArenaState, peak)},
        {"arena.limit", offsetof(ArenaState, limit)},
        {"arena.checks", offsetof(ArenaState, checks)},
        {"arena.subtree_peak", offsetof(ArenaState, subtree_peak)},
        {"arena.spaces", offsetof(ArenaState, mem_spaces)},
        {"link.space", offsetof(MemSpaceLink, space)},
        {"link.next", offsetof(MemSpaceLink, next)},
        {"space.held", DebuggerLayout::kSpaceHeld},
        {"space.cursor", DebuggerLayout::kSpaceCursor},
        {"space.ever_less_cursor", DebuggerLayout::kSpaceEverLessCursor},
        {"space.taken_back", DebuggerLayout::kSpaceTakenBack},
        {"shard.arena", offsetof(Shard, arena)},
        {"shard.next", offsetof(Shard, next)},
        {"shard.children", offsetof(Shard, children)},
        {"heap.shard", DebuggerLayout::kHeapShard},
        {"page.owner", offsetof(Page, heap)},
        {"page.kind", offsetof(Page, kind)},
        {"ended.base", offsetof(EndedRange, base)},
        {"ended.bytes", offsetof(EndedRange, bytes)},
        {"ended.newer", offsetof(EndedRange, newer)},
        {"ended.path", offsetof(EndedRange, path)},
        {"ended_path_bytes", sizeof(EndedRange::path)},
        {"leaf.tags", offsetof(PageMapLeaf, tags)},
        {"leaf.pages", offsetof(PageMapLeaf, pages)},
        {"page_bytes", sizeof(Page)},
        {"unit_shift", kUnitShift},
        {"tag_chunks", Tag::kChunks},
        {"tag_page", Tag::kPage},
        {"tag_checked", Tag::kChecked},
        {"chunk_bits", Tag::kChunkBits},
        {"kind_mixed", static_cast<size_t>(PageKind::kMixed)},
        {"checks_hardened", static_cast<size_t>(CheckLevel::kHardened)},
        {"checks_debug", static_cast<size_t>(CheckLevel::kDebug)},
    },
};

}  // namespace coppice::internal
