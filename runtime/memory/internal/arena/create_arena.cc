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
                                                size_t page_size, size_t limit, CheckLevel checks) {
  ArenaState& parent = *parent_shard.arena;
  char* control = reinterpret_cast<char*>(&page) + StarterDataOffset(page_bytes);
  char* text = control + sizeof(ArenaState);
  auto* arena = new (control)
      ArenaState(slot.id, HasInlineName(name) ? std::string_view(text, name.size()) : name);
  arena->parent = &parent;
  arena->parent_shard = &parent_shard;
  arena->limiter = limit != 0 ? arena : parent.limiter;
  arena->page_size =
      page_size != 0 ? RoundUp(std::min(page_size, kMaxRequest), 8) : parent.page_size;
  arena->limit = limit;
  arena->checks = checks != CheckLevel::kInherit ? checks : parent.checks;
  const size_t charge = FirstPageCharge(page_bytes, limit);
  OpenHome(*arena, page, page_bytes);
  if (limit != 0) arena->charged.store(charge, std::memory_order_relaxed);
  arena->peak.store(charge, std::memory_order_relaxed);
  parent_shard.children.Push(*arena);
  slot.forecast.Created();
  if (HasInlineName(name)) CopyName(text, name);
  return arena;
}

// The caller holds the slot's lock. Null on failure.
Page* TakeFirstPage(ArenaState& parent, ThreadSlot& slot, size_t bytes, size_t limit) {
  const size_t charge = FirstPageCharge(bytes, limit);
  if (!ChargeLimits(parent.limiter, charge)) return nullptr;
  Page* page = slot.chunks.Take(bytes);
  if (page == nullptr) RefundLimits(parent.limiter, charge);
  return page;
}

[[gnu::noinline]] ArenaState* CreateInGeneral(std::string_view name, ArenaState& named_parent,
                                              size_t page_size, size_t limit, CheckLevel checks) {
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
    const bool limited = limit != 0 || parent.limiter != nullptr;
    const size_t bytes = limited ? kMinChunk : slot.forecast.page_bytes();
    Page* page = parent_shard != nullptr ? TakeFirstPage(parent, slot, bytes, limit) : nullptr;
    if (page == nullptr) return nullptr;
    return Plant(slot, *parent_shard, *page, bytes, name, page_size, limit, checks);
  });
  if (arena == nullptr) ReleaseName(name);
  DoHousekeepingSometimes();
  return arena;
}

}  // namespace

ArenaState* CreateArena(std::string_view name, ArenaState& parent, size_t page_size, size_t limit,
                        CheckLevel checks) noexcept {
  // The usual case makes no calls: no limits, a parent that this thread knows, a recycled page.
  Shard* parent_shard = CachedShard(parent);
  if (parent_shard == nullptr || parent.life != Life::kAlive || parent.limiter != nullptr ||
      limit != 0 || name.empty() || !HasInlineName(name)) [[unlikely]] {
    return CreateInGeneral(name, parent, page_size, limit, checks);
  }
  ThreadSlot& slot = slots[parent_shard->slot];
  if (!slot.lock.try_lock()) [[unlikely]] {
    return CreateInGeneral(name, parent, page_size, 0, checks);
  }
  const size_t page_bytes = slot.forecast.page_bytes();
  Page* page = slot.chunks.TakeCached(page_bytes);
  if (page == nullptr) [[unlikely]] {
    slot.lock.unlock();
    return CreateInGeneral(name, parent, page_size, 0, checks);
  }
  ArenaState* arena = Plant(slot, *parent_shard, *page, page_bytes, name, page_size, 0, checks);
  slot.lock.unlock();
  return arena;
}

void SetHandle(ArenaState& arena, ArenaState** handle) noexcept {
  if (arena.handle != nullptr) Misuse("an arena has two owning handles", &arena);
  arena.handle = handle;
}

}  // namespace coppice::internal
