// An arena's control data. It lives in the arena's first mixed page.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_ARENA_STATE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_ARENA_STATE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/state/shard.h"

namespace coppice::internal {

// A destructor or callback that runs when its arena ends.
struct Cleanup {
  void (*run)(Cleanup& self);
  Cleanup* next;
  uint64_t stamp;  // Orders the cleanups of merged arenas.
};

class BumpSpace;

// A MemSpace's place in its owner's list.
struct MemSpaceLink {
  BumpSpace* space;
  MemSpaceLink* prev = nullptr;
  MemSpaceLink* next = nullptr;
};

// Numbered as the public Checks.
enum class CheckLevel : uint8_t { kInherit, kNone, kHardened, kDebug };
// The values are unlikely ones, so that the use of a destroyed arena is usually noticed.
enum class Life : uint16_t {
  kDead,
  kAlive = 0xa11e,
  kEnding = 0xe2d1,
  kFinalized = 0xf17a,
  kMerged = 0x3e6d
};

// ArenaOptions, as the internals see them.
struct ArenaSettings {
  size_t page_size;
  size_t limit;
  CheckLevel checks;
  bool track_subtree;
};

inline constexpr size_t kDefaultPageSize = 64 * kKiB;
inline constexpr SlotId kManySlots = 0xffff;

struct ArenaState {
  constexpr ArenaState(SlotId creator, std::string_view text) : name(text) {
    home.slot = creator;
    home.arena = this;
  }

  Shard home;  // The creator's shard, and the head of the list of shards.
  // Release and acquire: a table is zeroed before it is seen.
  std::atomic<ShardTable*> table{nullptr};

  // These change only under the WorldLock. After a merge that keeps the address, `parent` is the
  // heir: the arena that took the blocks.
  ArenaState* parent = nullptr;
  Shard* parent_shard = nullptr;  // Whose `children` this is among.
  // The nearest of itself and its ancestors that counts its subtree, for a limit or because it was
  // asked to.
  ArenaState* tracker = nullptr;
  Relaxed<size_t> limit;

  std::string_view name;
  size_t page_size = kDefaultPageSize;
  CheckLevel checks = CheckLevel::kNone;
  bool track_subtree = false;
  // It is expected to end soon, so it grows in long steps; see size_forecast.h.
  bool short_lived = false;
  uint8_t birth = 0;  // SizeForecast's count of arenas when it was created.

  Life life = Life::kAlive;
  SlotId ended_by = 0;
  // Flags that any thread may set, for whoever ends the arena, which the program orders later.
  Relaxed<bool> has_adopted;
  Relaxed<bool> has_merged_cleanups;
  Relaxed<bool> report_leaks;
  Relaxed<bool> has_samples;
  std::atomic<SlotId> current_on{0};  // The slot that has made it current, or kManySlots.
  List<MemSpaceLink> mem_spaces;      // Changed under the memspace registry's lock.

  ArenaState* prev = nullptr;
  ArenaState* next = nullptr;
  ArenaState** handle = nullptr;  // Inside the UniqueArena that owns it.

  // Relaxed: they are counts, and publish nothing.
  std::atomic<size_t> held{0};
  std::atomic<size_t> peak{0};
  std::atomic<size_t> subtree_held{0};  // These two are kept only in a tracker.
  std::atomic<size_t> subtree_peak{0};

  // Relaxed: the list is read only when the arena ends.
  std::atomic<Cleanup*> cleanups{nullptr};
  Cleanup* last_cleanup = nullptr;  // Written by whoever makes the list non-empty.
  Relaxed<uint64_t> latest_stamp;
};

template <typename Visit>
void ForEachShard(ArenaState& arena, Visit visit) {
  Shard* shard = &arena.home;
  do {
    visit(*shard);
    shard = shard->next.load(std::memory_order_acquire);
  } while (shard != nullptr);
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_ARENA_STATE_H_
