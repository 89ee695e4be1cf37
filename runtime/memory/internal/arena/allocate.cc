// Chooses where a new block comes from.

#include <algorithm>
#include <bit>
#include <cstring>
#include <mutex>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/exhaustion.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/heaps/extent_heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/large_heap.h"
#include "runtime/memory/internal/heaps/mixed_heap.h"
#include "runtime/memory/internal/heaps/small_heap.h"
#include "runtime/memory/internal/pages/huge_pages.h"

namespace coppice::internal {

namespace {

constexpr size_t kMaxClassAlignment = 4 * kKiB;
// Above this it is quicker to have the kernel drop a used block's pages than to clear them, and
// they then cost nothing until they are touched.
constexpr size_t kMostToClear = 32 * kMiB;

struct Request {
  size_t size;
  size_t alignment;
  size_t room = 0;           // How far a large block should be able to grow where it is.
  bool wants_zeros = false;  // So it should come from a heap that knows fresh memory.
  bool sampled = false;
  bool zeroed = false;  // Set if the block turns out to be all zeros.
};

// Without the lock: what the inline path leaves out to stay short.

[[gnu::always_inline]] inline void* TakeFromMixedPages(Shard& shard, size_t size_class) {
  if (void* block = TakeFromWindow(shard.window, shard.lists, size_class)) return block;
  FreeBlock* block = shard.lists != nullptr ? shard.lists->heads[size_class] : nullptr;
  if (block == nullptr) return nullptr;
  shard.lists->heads[size_class] = block->next;
  shard.window.handed_out.add(kClassSizes[size_class]);
  return block;
}

[[gnu::always_inline]] inline void* TakeSmall(Shard& shard, size_t size_class) {
  if (shard.bins != nullptr) {
    if (void* block = TakeFromBin(shard.bins[size_class], size_class)) return block;
    if (shard.bins == empty_bins.data() || shard.heaps[kMixedHeap] == nullptr) return nullptr;
    auto& small = *static_cast<SmallHeap*>(shard.heaps[kSmallHeap]);
    if (!small.IsRare(size_class) && !MixedHeap::Of(shard).HasHolesToFill()) return nullptr;
  }
  return TakeFromMixedPages(shard, size_class);
}

[[gnu::always_inline]] inline void* TakeLarge(Shard& shard, size_t size) {
  if (shard.bins == empty_bins.data()) return nullptr;
  if (Heap* heap = shard.heaps[kLargeHeap]) return static_cast<LargeHeap*>(heap)->TakeCached(size);
  if (shard.window.end == nullptr || !MixedHeap::Of(shard).WindowTakesBig(size)) return nullptr;
  return TakeSizedFromWindow(shard.window, kBigBlock, RoundUp(size, kGranule));
}

// `padded` is `size` as an unchecked block needs it for its alignment. A checked block is
// 16-aligned at any size, and its canary follows what was asked for.
[[gnu::always_inline]] inline void* TakeReady(ArenaState& arena, size_t size, size_t padded) {
  void* block = nullptr;
  Gate& gate = *this_gate;
  gate.Enter();
  if (Shard* shard = CachedShard(arena, gate.key.get())) [[likely]] {
    if (shard->checked_heap != nullptr) {
      block = static_cast<CheckedHeap*>(shard->checked_heap)->TakeReady(size);
    } else {
      block =
          padded <= kMaxSmallSize ? TakeSmall(*shard, ClassOf(padded)) : TakeLarge(*shard, size);
    }
  }
  gate.Leave();
  return block;
}

// Under the lock.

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

void* SizedFromMixedPages(Shard& shard, MapCode code, size_t size, size_t alignment) {
  const size_t bytes = std::max(RoundUp(size, kGranule), kMinSized);
  auto* heap = Heap::In<MixedHeap>(shard, kMixedHeap);
  if (heap == nullptr || !heap->MakeWindowFit(bytes, alignment, /*may_grow=*/true)) return nullptr;
  return TakeSizedFromWindow(shard.window, code, bytes);
}

// Only a mixed page can mark a small block, so that its free takes the slow path.
void* SampledFromMixedPages(Shard& shard, size_t size_class, size_t alignment) {
  void* block = SizedFromMixedPages(shard, kSampledBlock, kClassSizes[size_class], alignment);
  if (block == nullptr) return nullptr;
  MapAt(*PageOf(block), block)[1] = static_cast<uint8_t>(size_class);
  shard.window.handed_out.add(kClassSizes[size_class]);
  return block;
}

void* FromMixedPages(MixedHeap& heap, size_t size_class, size_t alignment, bool may_grow) {
  Shard& shard = heap.shard();
  const size_t size = kClassSizes[size_class];
  if (alignment <= kGranule) {
    if (void* block = TakeFromMixedPages(shard, size_class)) return block;
  }
  if (!heap.MakeWindowFit(size, std::max(alignment, kGranule), may_grow)) return nullptr;
  return TakeFromWindow(shard.window, /*lists=*/nullptr, size_class);
}

// The class's blocks are multiples of `alignment`.
void* AllocateSmall(Shard& shard, size_t size_class, size_t alignment) {
  auto* mixed = Heap::In<MixedHeap>(shard, kMixedHeap);
  if (mixed == nullptr) return nullptr;
  if (SmallHeap* small = UseClassPagesIfBusy(shard)) {
    Bin& bin = shard.bins[size_class];
    if (void* block = TakeFromBin(bin, size_class)) return block;
    // Memory that the arena holds already comes before a new page.
    if (mixed->HasHolesToFill() && !small->HasRoomFor(size_class)) {
      if (void* block = FromMixedPages(*mixed, size_class, alignment, /*may_grow=*/false)) {
        return block;
      }
    }
    const bool may_grow = HasRoomForClassPages(*shard.arena) && !small->IsRare(size_class);
    if (small->Refill(size_class, may_grow)) return TakeFromBin(bin, size_class);
  }
  return FromMixedPages(*mixed, size_class, alignment, /*may_grow=*/true);
}

// A size whose class places every block at `alignment`, or one above kMaxSmallSize.
size_t SizeForAlignment(size_t size, size_t alignment) {
  if (alignment <= 8 || size > kMaxSmallSize) return size;
  size = RoundUp(std::max<size_t>(size, 1), std::min(alignment, 2 * kMaxClassAlignment));
  return size > kMaxDirectSize && alignment > 16 ? std::bit_ceil(size) : size;
}

void* AllocateLarge(Shard& shard, Request& request) {
  const bool plain = request.alignment <= kGranule && request.room == 0 && !request.wants_zeros &&
                     !request.sampled;
  if (plain && shard.heaps[kLargeHeap] == nullptr && shard.heaps[kMixedHeap] != nullptr &&
      MixedHeap::Of(shard).GrowsForBig(request.size)) {
    if (void* block = SizedFromMixedPages(shard, kBigBlock, request.size, kGranule)) return block;
  }
  auto* heap = Heap::In<LargeHeap>(shard, kLargeHeap);
  if (heap == nullptr) return nullptr;
  // What one arena holds in reserve under a limit, another is refused.
  request.room =
      std::min({request.room, Headroom(*shard.arena) / 8, LargeHeap::kMaxSize - request.size});
  void* block = WithRoomIfFree(request, [&] {
    return heap->Allocate(request.size, request.room, request.alignment, request.zeroed);
  });
  if (block != nullptr) LargeHeap::IsSampled(block) = request.sampled;
  return block;
}

void* AllocateUnchecked(Shard& shard, Request& request) {
  if (const size_t size = SizeForAlignment(request.size, request.alignment);
      size <= kMaxSmallSize) {
    if (request.sampled) [[unlikely]] {
      const size_t alignment = std::max(request.alignment, kGranule);
      if (void* block = SampledFromMixedPages(shard, ClassOf(size), alignment)) return block;
      request.sampled = false;  // A sample must not be what makes a limit refuse.
      this_thread.refused_by = nullptr;
    }
    return AllocateSmall(shard, ClassOf(size), request.alignment);
  }
  if (request.size + request.alignment <= LargeHeap::kMaxSize) return AllocateLarge(shard, request);
  auto* heap = Heap::In<ExtentHeap>(shard, kExtentHeap);
  if (heap == nullptr) return nullptr;
  Page* page = heap->Allocate(request.size, request.alignment, PageKind::kExtent, request.zeroed);
  if (page == nullptr) return nullptr;
  page->used = request.sampled ? 1 : 0;
  return page->base;
}

// Runs `work` on the calling thread's shard, under its lock, until it succeeds or hope is lost.
template <typename Work>
auto InMyShard(ArenaState& arena, Work work) {
  ThreadSlot& slot = MySlot();
  const auto result = RetryWithRemedies([&]() -> decltype(work(arena.home)) {
    const OwnSlotLock lock(slot);
    Shard* shard = MyShard(arena, slot);
    if (shard == nullptr) return nullptr;
    const auto made = work(*shard);
    // The remedies look only at active heaps, and the window may be all that keeps an empty page.
    if (made == nullptr && shard->heaps[kMixedHeap] != nullptr) MixedHeap::Of(*shard).Activate();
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
    request.room = std::min(request.room, Headroom(arena) / 8);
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

// `request.sampled` comes from MaySample.
[[gnu::noinline]] void* Allocate(ArenaState& named, Request& request) {
  request.sampled = request.sampled && IsSampleDue(request.size);
  if (!IsPossible(request.size, request.alignment)) return nullptr;
  if (this_slot == kNoSlot) InitializeProcess();
  ArenaState& arena = LiveHeirOf(named);
  if (UsesCheckedHeap(arena)) return AllocateChecked(arena, request);
  void* block = InMyShard(arena, [&](Shard& shard) { return AllocateUnchecked(shard, request); });
  if (request.sampled && block != nullptr) {
    ReportSampleAllocated(arena, block, request.size, request.size);
  }
  return block;
}

// Apart, so that its callers need no stack frame.
[[gnu::noinline]] void* AllocateUnderLock(ArenaState& arena, size_t size, size_t alignment,
                                          bool sampled) noexcept {
  Request request{.size = size, .alignment = alignment, .sampled = sampled};
  return Allocate(arena, request);
}

void Clear(char* block, size_t size) {
  char* first = AlignUp(block, os::PageSize());
  char* last = AlignDown(block + size, os::PageSize());
  if (size <= kMostToClear || !PurgeForGood(first, static_cast<size_t>(last - first))) {
    first = last = block;
  }
  std::memset(block, 0, static_cast<size_t>(first - block));
  std::memset(last, 0, static_cast<size_t>(block + size - last));
}

}  // namespace

void* AllocateSlow(ArenaState& arena, size_t size) noexcept {
  if (MaySample(size)) return AllocateUnderLock(arena, size, 1, true);
  void* block = TakeReady(arena, size, size);
  return block != nullptr ? block : AllocateUnderLock(arena, size, 1, false);
}

void* AllocateAligned(ArenaState& arena, size_t size, size_t alignment) noexcept {
  if (MaySample(size)) return AllocateUnderLock(arena, size, alignment, true);
  void* block = nullptr;
  if (alignment <= kGranule && IsPowerOfTwo(alignment)) [[likely]] {
    block = TakeReady(arena, size, SizeForAlignment(size, alignment));
  } else if (const size_t padded = SizeForAlignment(size, alignment);
             padded <= kMaxSmallSize && IsPowerOfTwo(alignment)) {
    // Only class pages place blocks at such an alignment by themselves.
    Gate& gate = *this_gate;
    gate.Enter();
    const Shard* shard = CachedShard(arena, gate.key.get());
    if (shard != nullptr && shard->bins != nullptr) {
      block = TakeFromBin(shard->bins[ClassOf(padded)], ClassOf(padded));
    }
    gate.Leave();
  }
  return block != nullptr ? block : AllocateUnderLock(arena, size, alignment, false);
}

void* AllocateWithRoom(ArenaState& arena, size_t size) noexcept {
  Request request{.size = size, .alignment = 1, .room = size / 2, .sampled = MaySample(size)};
  return Allocate(arena, request);
}

void* AllocateZeroed(ArenaState& arena, size_t size) noexcept {
  Request request{.size = size, .alignment = 1, .wants_zeros = true, .sampled = MaySample(size)};
  void* block = request.sampled ? nullptr : TakeReady(arena, size, size);
  if (block == nullptr) block = Allocate(arena, request);
  if (block != nullptr && !request.zeroed) Clear(static_cast<char*>(block), size);
  return block;
}

void* AllocateRecord(ArenaState& arena, size_t size) noexcept {
  Gate& gate = *this_gate;
  gate.Enter();
  Shard* shard = CachedShard(arena, gate.key.get());
  const size_t bytes = std::max(RoundUp(size, kGranule), kMinSized);
  void* record = shard != nullptr ? TakeSizedFromWindow(shard->window, kRecord, bytes) : nullptr;
  gate.Leave();
  if (record != nullptr) return record;
  return InMyShard(LiveHeirOf(arena),
                   [&](Shard& mine) { return SizedFromMixedPages(mine, kRecord, size, kGranule); });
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
