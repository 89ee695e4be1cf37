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

// Most names are so short that a call to memcpy would cost more than the copy.
[[gnu::always_inline]] inline void CopyName(char* to, std::string_view name) {
  const auto copy = [&](size_t at, size_t bytes) { std::memcpy(to + at, &name[at], bytes); };
  if (name.size() >= 8) {
    for (size_t at = 0; at < name.size() - 8; at += 8) {
      copy(at, 8);
      asm("" : "+r"(at));  // Or the loop would become that call.
    }
    copy(name.size() - 8, 8);
  } else if (name.size() >= 4) {
    copy(0, 4);
    copy(name.size() - 4, 4);
  } else {
    for (const size_t at : {size_t{0}, name.size() / 2, name.size() - 1}) copy(at, 1);
  }
}

// Sets up an empty arena in `page`, which counts as `charge` bytes.
ArenaState& Plant(SlotId slot, Page& page, size_t page_bytes, size_t record_bytes, size_t charge) {
  auto& arena = *new (MixedHeap::ShardPlace(page, page_bytes)) ArenaState(slot, {});
  MixedHeap::Plant(arena.home, page, page_bytes, record_bytes, charge);
  arena.held.store(charge, std::memory_order_relaxed);
  return arena;
}

// The same for a dormant page, which is nearly as Plant left it.
[[gnu::always_inline]] inline ArenaState& Wake(Page& page, size_t page_bytes, size_t record_bytes) {
  auto& arena = *reinterpret_cast<ArenaState*>(MixedHeap::ShardPlace(page, page_bytes));
  page.kind = PageKind::kMixed;
  arena.life = Life::kAlive;
  arena.home.keep_address.set(false);
  MixedHeap::Rewind(arena.home, page, record_bytes);
  return arena;
}

// Names an empty arena, and links it below its parent with the parent's settings. The caller holds
// the slot's lock. A name that is too long for the page is in its own extent already.
[[gnu::always_inline]] inline void Introduce(ArenaState& arena, ThreadSlot& slot,
                                             ArenaState& parent, Shard& parent_shard,
                                             std::string_view name, size_t charge,
                                             bool short_lived) {
  arena.name = name;
  if (HasInlineName(name)) {
    char* text = reinterpret_cast<char*>(&arena + 1);
    CopyName(text, name);
    arena.name = {text, name.size()};
  }
  slot.forecast.Created(arena, short_lived);
  arena.parent = &parent;
  arena.parent_shard = &parent_shard;
  arena.page_size = parent.page_size;
  arena.checks = parent.checks;
  arena.home.bins = InitialBins(arena);
  arena.peak.store(charge, std::memory_order_relaxed);
  parent_shard.children.Push(arena);
  CountTaken(slot, charge);
}

// The caller holds the slot's lock. Null on failure.
ArenaState* PlantUnderTrackers(ThreadSlot& slot, Shard& parent_shard, std::string_view name,
                               const ArenaSettings& settings) {
  ArenaState& parent = *parent_shard.arena;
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
  ArenaState& arena = Plant(slot.id, *page, bytes, HomeRecordBytes(name), charge);
  Introduce(arena, slot, parent, parent_shard, name, charge, short_lived);
  if (settings.page_size != 0)
    arena.page_size = RoundUp(std::min(settings.page_size, kMaxRequest), 8);
  if (settings.checks != CheckLevel::kInherit) arena.checks = settings.checks;
  arena.home.bins = InitialBins(arena);
  arena.tracker = parent.tracker;
  if (settings.limit != 0 || settings.track_subtree) {
    arena.tracker = &arena;
    arena.limit.set(settings.limit);
    arena.track_subtree = settings.track_subtree;
    arena.subtree_held.store(charge, std::memory_order_relaxed);
  }
  RaiseTrackersPeaks(arena.tracker);
  return &arena;
}

// Apart, so that CreateArena needs no stack for them.
[[gnu::noinline]] ArenaState* CreateWithDefaults(std::string_view name,
                                                 ArenaState& parent) noexcept {
  return CreateArena(name, parent, ArenaSettings{});
}

[[gnu::noinline]] ArenaState* PlantAndUnlock(std::string_view name, ArenaState& parent,
                                             Shard& parent_shard, ThreadSlot& slot) noexcept {
  ArenaState* arena = PlantUnderTrackers(slot, parent_shard, name, {});
  slot.lock.unlock();
  return arena != nullptr ? arena : CreateWithDefaults(name, parent);
}

}  // namespace

ArenaState* CreateArena(std::string_view name, ArenaState& named_parent,
                        const ArenaSettings& settings) noexcept {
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

ArenaState* CreateArena(std::string_view name, ArenaState& parent) noexcept {
  Shard* parent_shard = CachedShard(parent, this_slot);
  if (parent_shard == nullptr || parent.life != Life::kAlive || name.empty() ||
      !HasInlineName(name)) [[unlikely]] {
    return CreateWithDefaults(name, parent);
  }
  ThreadSlot& slot = OwnSlot();
  if (!slot.lock.try_lock()) [[unlikely]] {
    return CreateWithDefaults(name, parent);
  }
  const size_t bytes = slot.forecast.first_page_bytes();
  Page* page = parent.tracker == nullptr ? slot.chunks.TakeDormant(bytes) : nullptr;
  if (page == nullptr) [[unlikely]] {
    return PlantAndUnlock(name, parent, *parent_shard, slot);
  }
  ArenaState& arena = Wake(*page, bytes, HomeRecordBytes(name));
  Introduce(arena, slot, parent, *parent_shard, name, bytes, slot.forecast.expects_short_life());
  slot.lock.unlock();
  return &arena;
}

void SetHandle(ArenaState& arena, ArenaState** handle) noexcept {
  if (arena.handle != nullptr) Misuse("an arena has two owning handles", &arena);
  arena.handle = handle;
}

}  // namespace coppice::internal
