#include "runtime/memory/internal/arena/debugger_layout.h"

#include <cstddef>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/arena_state.h"

// Heap has virtual functions, but no virtual base, so its members have fixed offsets.
#pragma GCC diagnostic ignored "-Winvalid-offsetof"

namespace coppice::internal {

struct DebuggerLayout {
  static constexpr size_t kHeapShard = offsetof(Heap, shard_);

  const void* root;
  const void* leaves;
  const void* oldest_ended;
  struct {
    char name[24];
    size_t value;
  } facts[40];  // An empty name ends them.
};

constinit const DebuggerLayout coppice_debugger_layout = {
    &root_arena,
    page_map,
    &oldest_ended_range,
    {
        {"arena.home", offsetof(ArenaState, home)},
        {"arena.parent", offsetof(ArenaState, parent)},
        {"arena.next", offsetof(ArenaState, next)},
        {"arena.name", offsetof(ArenaState, name)},
        {"arena.held", offsetof(ArenaState, held)},
        {"arena.peak", offsetof(ArenaState, peak)},
        {"arena.limit", offsetof(ArenaState, limit)},
        {"arena.checks", offsetof(ArenaState, checks)},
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
