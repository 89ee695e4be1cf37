// Chooses where a new block comes from.

#include <algorithm>
#include <bit>
#include <cstring>
#include <mutex>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/exhaustion.h"
#include "runtime/memory/internal/arena/ready_blocks.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/heaps/extent_heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/large_heap.h"
#include "runtime/memory/internal/heaps/small_heap.h"
#include "runtime/memory/internal/heaps/starter_pages.h"

namespace coppice::internal {
namespace {

// With less room than this under a limit, a page for each size class would use it up.
constexpr size_t kRoomForClassPages = 1 * kMiB;
constexpr size_t kMaxClassAlignment = 4 * kKiB;
// The largest block that a starter page can place at its own alignment.
static_assert(RoundUp(StarterDataOffset(kUnit), kMaxClassAlignment) + kClassSizes.back() <= kUnit);

struct Request {
  size_t size;
  size_t alignment;
  size_t room = 0;      // How far a large block should be able to grow where it is.
  bool zeroed = false;  // Set if the block turns out to be all zeros.
};

// Room to grow is a luxury: the request goes without it rather than drop caches or fail.
template <typename Work>
auto WithRoomIfFree(Request& request, Work work) {
  if (request.room != 0) [[unlikely]] {
    if (const auto result = work()) return result;
    request.room = 0;
    this_thread.refused_by = nullptr;
  }
  return work();
}

void* FromStarterPages(Shard& shard, size_t size_class, size_t alignment, bool may_grow) {
  const size_t size = kClassSizes[size_class];
  if (!MakeWindowFit(shard, size, std::max(alignment, kGranule), may_grow)) return nullptr;
  return TakeFromWindow(shard.window, size, size_class, size);
}

void* FromClassPages(Shard& shard, size_t size_class, bool may_grow) {
  auto* heap = Heap::In<SmallHeap>(shard, kSmallHeap);
  if (heap == nullptr) return nullptr;
  if (shard.bins == nullptr) CloseWindow(shard);
  shard.bins = heap->bins();
  Bin& bin = shard.bins[size_class];
  if (void* block = TakeFromBin(bin, kClassSizes[size_class])) return block;
  return heap->Refill(size_class, may_grow) ? TakeFromBin(bin, kClassSizes[size_class]) : nullptr;
}

// The class's blocks are multiples of `alignment`.
void* AllocateSmall(Shard& shard, size_t size_class, size_t alignment) {
  const size_t size = kClassSizes[size_class];
  const bool has_room =
      shard.arena->limiter == nullptr || Headroom(*shard.arena) >= kRoomForClassPages;
  const bool busy =
      shard.starter_pages_taken >= kBusyAfterPages || shard.starter_frees >= kBusyAfterFrees;
  if (shard.heaps[kSmallHeap] == nullptr && !(busy && has_room)) {
    return FromStarterPages(shard, size_class, alignment, /*may_grow=*/true);
  }
  if (shard.hole_credit >= size) {
    shard.hole_credit -= size;
    if (void* block = FromStarterPages(shard, size_class, alignment, /*may_grow=*/false)) {
      return block;
    }
  }
  if (void* block = FromClassPages(shard, size_class, has_room)) return block;
  return FromStarterPages(shard, size_class, alignment, /*may_grow=*/true);
}

// A size whose class places every block at `alignment`, or one above kMaxSmallSize.
size_t SizeForAlignment(size_t size, size_t alignment) {
  if (alignment <= 8 || size > kMaxSmallSize) return size;
  size = RoundUp(std::max<size_t>(size, 1), std::min(alignment, 2 * kMaxClassAlignment));
  return size > kMaxDirectSize && alignment > 16 ? std::bit_ceil(size) : size;
}

void* AllocateUnchecked(Shard& shard, Request& request) {
  if (const size_t size = SizeForAlignment(request.size, request.alignment);
      size <= kMaxSmallSize) {
    return AllocateSmall(shard, ClassOf(size), request.alignment);
  }
  if (request.size + request.alignment <= LargeHeap::kMaxSize) {
    auto* heap = Heap::In<LargeHeap>(shard, kLargeHeap);
    if (heap == nullptr) return nullptr;
    return WithRoomIfFree(request, [&] {
      const size_t room = std::min(request.room, LargeHeap::kMaxSize - request.size);
      return heap->Allocate(request.size, room, request.alignment, request.zeroed);
    });
  }
  auto* heap = Heap::In<ExtentHeap>(shard, kExtentHeap);
  if (heap == nullptr) return nullptr;
  Page* page = heap->Allocate(request.size, request.alignment, PageKind::kExtent, request.zeroed);
  return page != nullptr ? page->base : nullptr;
}

// Runs `work` on the calling thread's shard, under its lock, until it succeeds or hope is lost.
template <typename Work>
auto InMyShard(ArenaState& arena, Work work) {
  ThreadSlot& slot = MySlot();
  const auto result = RetryWithRemedies([&]() -> decltype(work(arena.home)) {
    std::lock_guard guard(slot.lock);
    if (!slot.retired.empty()) DisposeOfRetired(slot);
    Shard* shard = MyShard(arena, slot);
    if (shard == nullptr) return nullptr;
    const auto made = work(*shard);
    if (made == nullptr) CloseWindow(*shard);  // It may be all that keeps an empty page.
    return made;
  });
  DoHousekeepingSometimes();
  return result;
}

void* AllocateChecked(ArenaState& arena, Request& request) {
  size_t index = 0;
  CheckedPage* page = InMyShard(arena, [&](Shard& shard) -> CheckedPage* {
    const bool debug = arena.checks == CheckLevel::kDebug;
    auto* heap = Heap::In<CheckedHeap>(shard, debug ? kDebugHeap : kHardenedHeap);
    if (heap == nullptr) return nullptr;
    if (!debug && !sanitizer::watching) shard.checked_heap = heap;
    return WithRoomIfFree(request, [&] {
      const auto reserved =
          heap->Reserve(request.size, request.room, request.alignment, request.zeroed);
      index = reserved.index;
      return reserved.page;
    });
  });
  if (page == nullptr) return nullptr;
  page->Arm(index, request.size, request.zeroed);
  return page->BlockAt(index);
}

bool IsPossible(size_t size, size_t alignment) {
  this_thread.refused_by = nullptr;
  return size <= kMaxRequest && alignment <= kMaxRequest && IsPowerOfTwo(alignment);
}

[[gnu::noinline]] void* Allocate(ArenaState& named, Request& request) {
  if (!IsPossible(request.size, request.alignment)) return nullptr;
  if (this_slot == kNoSlot) InitializeProcess();
  ArenaState& arena = LiveHeirOf(named);
  if (UsesCheckedHeap(arena)) return AllocateChecked(arena, request);
  return InMyShard(arena, [&](Shard& shard) { return AllocateUnchecked(shard, request); });
}

}  // namespace

[[gnu::noinline]] void* AllocateUnderLock(ArenaState& arena, size_t size) noexcept {
  Request request{size, 1};
  return Allocate(arena, request);
}

void* AllocateSlow(ArenaState& arena, size_t size) noexcept {
  void* block = TakeReady(CachedShard(arena), size);
  return block != nullptr ? block : AllocateUnderLock(arena, size);
}

void* AllocateAligned(ArenaState& arena, size_t size, size_t alignment) noexcept {
  Shard* shard = CachedShard(arena);
  if (shard != nullptr && IsPowerOfTwo(alignment)) {
    const size_t padded = SizeForAlignment(size, alignment);
    const bool aligns =
        alignment <= 16 || (shard->bins != nullptr && shard->checked_heap == nullptr);
    // A checked block is 16-aligned at any size, and its canary follows what was asked for.
    if (void* block = aligns ? TakeReady(shard, shard->checked_heap ? size : padded) : nullptr) {
      return block;
    }
  }
  Request request{size, alignment};
  return Allocate(arena, request);
}

void* AllocateWithRoom(ArenaState& arena, size_t size) noexcept {
  Request request{size, 1, std::min(size / 2, Headroom(arena) / 8)};
  return Allocate(arena, request);
}

void* AllocateZeroed(ArenaState& arena, size_t size) noexcept {
  Request request{size, 1};
  void* block = size <= kMaxSmallSize ? AllocateSlow(arena, size) : Allocate(arena, request);
  return block != nullptr && !request.zeroed ? std::memset(block, 0, size) : block;
}

void* AllocateRecord(ArenaState& arena, size_t size) noexcept {
  if (Shard* shard = CachedShard(arena)) {
    if (void* record = TakeFromWindow(shard->window, size, RecordCode(size), 0)) return record;
  }
  return InMyShard(LiveHeirOf(arena), [&](Shard& shard) -> void* {
    if (!MakeWindowFit(shard, size, kGranule, /*may_grow=*/true)) return nullptr;
    return TakeFromWindow(shard.window, size, RecordCode(size), 0);
  });
}

Page* AllocateMemSpacePage(ArenaState& arena, size_t size, size_t alignment) noexcept {
  if (!IsPossible(size, alignment)) return nullptr;
  return InMyShard(arena, [&](Shard& shard) -> Page* {
    auto* heap = Heap::In<ExtentHeap>(shard, kExtentHeap);
    bool zeroed = false;
    return heap ? heap->Allocate(size, alignment, PageKind::kMemSpace, zeroed) : nullptr;
  });
}

}  // namespace coppice::internal
