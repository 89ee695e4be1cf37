// Creates arenas.

#include <algorithm>
#include <cstring>
#include <mutex>
#include <new>

#include "runtime/memory/internal/arena/exhaustion.h"
#include "runtime/memory/internal/arena/first_page.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// Most names are short enough that a call to memcpy would cost more than the copy.
[[gnu::always_inline]] inline void CopyName(char* to, std::string_view name) {
  const auto copy_both_ends = [&](size_t bytes) {
    std::memcpy(to, name.data(), bytes);
    std::memcpy(to + name.size() - bytes, name.data() + name.size() - bytes, bytes);
  };
  if (name.size() < 4 || name.size() > 16) {
    std::memcpy(to, name.data(), name.size());
  } else if (name.size() >= 8) {
    copy_both_ends(8);
  } else {
    copy_both_ends(4);
  }
}

// Sets up an arena in `page`, and links it below its parent. The caller holds the slot's lock. A
// name that is too long for the page is in its own extent already.
[[gnu::always_inline]] inline ArenaState* Plant(ThreadSlot& slot, Shard& parent_shard, Page& page,
                                                size_t page_bytes, std::string_view name,
                                                const ArenaSettings& settings, size_t charge,
                                                bool short_lived) {
  ArenaState& parent = *parent_shard.arena;
  char* control = MixedHeap::ShardPlace(page, page_bytes);
  char* text = control + sizeof(ArenaState);
  auto* arena = new (control)
      ArenaState(slot.id, HasInlineName(name) ? std::string_view(text, name.size()) : name);
  arena->parent = &parent;
  arena->parent_shard = &parent_shard;
  arena->page_size = settings.page_size != 0 ? RoundUp(std::min(settings.page_size, kMaxRequest), 8)
                                             : parent.page_size;
  arena->checks = settings.checks != CheckLevel::kInherit ? settings.checks : parent.checks;
  slot.forecast.Created(*arena, short_lived);
  OpenHome(*arena, page, page_bytes, charge);
  arena->held.store(charge, std::memory_order_relaxed);
  arena->peak.store(charge, std::memory_order_relaxed);
  parent_shard.children.Push(*arena);
  if (HasInlineName(name)) CopyName(text, name);
  CountTaken(slot, charge);
  return arena;
}

// The caller holds the slot's lock. Null on failure.
ArenaState* PlantUnderTrackers(ThreadSlot& slot, Shard& parent_shard, std::string_view name,
                               const ArenaSettings& settings) {
  const ArenaState& parent = *parent_shard.arena;
  const bool roomy = settings.limit == 0 || settings.limit >= kRoomForLongSteps;
  const bool short_lived =
      roomy && MayGrowInLongSteps(parent) && slot.forecast.expects_short_life();
  const size_t bytes = short_lived ? slot.forecast.first_page_bytes() : kMinChunk;
  const size_t charge = FirstPageCharge(bytes, settings.limit);
  if (!ChargeTrackers(parent.tracker, charge)) return nullptr;
  Page* page = slot.chunks.Take(bytes);
  if (page == nullptr) {
    RefundTrackers(parent.tracker, charge);
    return nullptr;
  }
  ArenaState* arena = Plant(slot, parent_shard, *page, bytes, name, settings, charge, short_lived);
  arena->tracker = parent.tracker;
  if (settings.limit != 0 || settings.track_subtree) {
    arena->tracker = arena;
    arena->limit.set(settings.limit);
    arena->track_subtree = settings.track_subtree;
    arena->subtree_held.store(charge, std::memory_order_relaxed);
  }
  RaiseTrackersPeaks(arena->tracker);
  return arena;
}

[[gnu::noinline]] ArenaState* CreateInGeneral(std::string_view name, ArenaState& named_parent,
                                              const ArenaSettings& settings) {
  ThreadSlot& slot = MySlot();
  ArenaState& parent = LiveHeirOf(named_parent);
  if (name.empty()) name = "<anonymous>";
  if (!HasInlineName(name)) {
    char* text = RetryWithRemedies([&] { return TakeExtent(ExtentSize(name.size(), 1), 1).base; });
    if (text == nullptr) return nullptr;
    name = {static_cast<char*>(std::memcpy(text, name.data(), name.size())), name.size()};
  }
  ArenaState* arena = RetryWithRemedies([&]() -> ArenaState* {
    std::lock_guard guard(slot.lock);
    Shard* parent_shard = MyShard(parent, slot);
    return parent_shard ? PlantUnderTrackers(slot, *parent_shard, name, settings) : nullptr;
  });
  if (arena == nullptr) ReleaseName(name);
  DoHousekeepingSometimes();
  return arena;
}

}  // namespace

ArenaState* CreateArena(std::string_view name, ArenaState& parent,
                        const ArenaSettings& settings) noexcept {
  // The usual case makes no calls: no trackers, a parent that this thread knows, a recycled page.
  Shard* parent_shard = CachedShard(parent, this_slot);
  if (parent_shard == nullptr || parent.life != Life::kAlive || settings.limit != 0 ||
      settings.track_subtree || name.empty() || !HasInlineName(name)) [[unlikely]] {
    return CreateInGeneral(name, parent, settings);
  }
  ThreadSlot& slot = slots[parent_shard->slot];
  if (!slot.lock.try_lock()) [[unlikely]] {
    return CreateInGeneral(name, parent, settings);
  }
  const size_t bytes = slot.forecast.first_page_bytes();
  Page* page = parent.tracker == nullptr ? slot.chunks.TakeCached(bytes) : nullptr;
  if (page == nullptr) [[unlikely]] {
    slot.lock.unlock();
    return CreateInGeneral(name, parent, settings);
  }
  ArenaState* arena = Plant(slot, *parent_shard, *page, bytes, name, settings, bytes,
                            slot.forecast.expects_short_life());
  slot.lock.unlock();
  return arena;
}

void SetHandle(ArenaState& arena, ArenaState** handle) noexcept {
  if (arena.handle != nullptr) Misuse("an arena has two owning handles", &arena);
  arena.handle = handle;
}

}  // namespace coppice::internal
