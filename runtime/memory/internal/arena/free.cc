// What can be done with a block from its address alone.

#include <algorithm>
#include <cstring>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/heaps/extent_heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/large_heap.h"
#include "runtime/memory/internal/heaps/mixed_heap.h"
#include "runtime/memory/internal/heaps/small_heap.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// A small block that shrinks moves only if that saves this much.
constexpr size_t kMinSaving = 256;

ArenaState* OwnerOf(const Page& page) { return &page.heap->arena(); }

[[noreturn, gnu::cold]] void ReportForeignPointer(const void* pointer) {
  if (Message path; AddPathOfEndedOwner(pointer, path)) {
    Message()
        .Add("coppice: free after Destroy or Reset: %p was in arena ", pointer)
        .Append(path)
        .Add("\n")
        .Abort();
  }
  Message()
      .Add(
          "coppice: free of a foreign pointer: %p, of unknown size, is in no arena or was freed "
          "long ago; the current arena is ",
          pointer)
      .AddPath(CurrentArenaState())
      .Add("\n")
      .Abort();
}

// The page of a block that is about to be freed or resized.
Page& PageOfBlock(void* block, Tag tag) {
  Page* page = PageOf(block, tag);
  if (page == nullptr) ReportForeignPointer(block);
  if (page->kind == PageKind::kMemSpace) Misuse("free of a MemSpace's block", OwnerOf(*page));
  if (page->kind == PageKind::kExtent && block != ExtentHeap::BlockOf(*page).base) {
    Misuse("free of an interior pointer", OwnerOf(*page));
  }
  return *page;
}

// Ends the heap profile's interest in a block, and returns whether it had any.
bool EndSample(Page& page, void* block) {
  const bool sampled = (page.kind == PageKind::kMixed && *MapAt(page, block) == kSampledBlock) ||
                       (page.kind == PageKind::kLarge && LargeHeap::IsSampled(block)) ||
                       (page.kind == PageKind::kExtent && page.used != 0);
  if (!sampled) [[likely]] {
    return false;
  }
  ReportSampleFreed(block);
  if (page.kind == PageKind::kLarge) LargeHeap::IsSampled(block) = false;
  if (page.kind == PageKind::kExtent) page.used = 0;
  return true;
}

// A block that has been resized where it is counts as a new one.
void SampleIfDue(void* block, size_t size) {
  Page& page = *PageOf(block);
  if (page.kind != PageKind::kLarge && page.kind != PageKind::kExtent) return;
  if (!MaySample(size) || !IsSampleDue(size)) return;
  if (page.kind == PageKind::kLarge) LargeHeap::IsSampled(block) = true;
  if (page.kind == PageKind::kExtent) page.used = 1;
  ReportSampleAllocated(*BlockOwner(block), block, size, size);
}

// The caller holds its slot's lock, which is the page's.
void FreeOwn(Page& page, void* block) {
  if (page.kind == PageKind::kLarge) return static_cast<LargeHeap*>(page.heap)->Free(block);
  auto& heap = *static_cast<MixedHeap*>(page.heap);
  const bool listable = *MapAt(page, block) < kClassCount && !UsesCheckedHeap(heap.arena());
  heap.Free(page, block);
  if (listable) heap.ConsiderLists();
}

void FreeExtent(Page& page) {
  PageLock lock(page);
  static_cast<ExtentHeap*>(page.heap)->Free(page);
}

// These are apart so that FreeSlow only jumps, and saves no registers.

[[gnu::noinline]] void ReopenGate() { const OwnSlotLock lock(slots[this_slot]); }

[[gnu::noinline]] void FreeIntoClassPage(void* block, SlotId owner) noexcept {
  FreeRemotely(UnitAt(block), AlignDown(block, kUnit), block);
  if (owner == this_slot) ReopenGate();  // Only a closed gate brings the owner here.
}

[[gnu::noinline]] void FreeChecked(CheckedPage& page, void* block, Gate& gate) noexcept {
  const bool queued = CheckedHeap::FreeToQueue(page, block, gate.key.get());
  LeaveAfterFree(gate);
  if (!queued) CheckedHeap::Free(page, static_cast<char*>(block));
}

[[gnu::noinline]] void FreeUnclassed(void* block, Tag tag) noexcept {
  Page& page = PageOfBlock(block, tag);
  EndSample(page, block);
  if (page.kind == PageKind::kExtent) {
    FreeExtent(page);
  } else if (page.slot.get() == this_slot) {
    const OwnSlotLock lock(slots[this_slot]);
    FreeOwn(page, block);
  } else {
    FreeRemotely(page, page.kind == PageKind::kMixed ? GranuleAt(page, 0) : page.base, block);
  }
  DoHousekeepingSometimes();
}

// Runs `settle` on a cache that the thread found inside its gate, and has since left.
template <typename Settle>
void SettleCache(Settle settle) {
  ThreadSlot& slot = slots[this_slot];
  {
    std::lock_guard guard(slot.lock);
    // Whoever has closed the gate meanwhile may have merged the cache away.
    if (slot.gate.key.get() != kNoSlot) settle();
  }
  DoHousekeeping();
}

[[gnu::noinline]] void SettleLists(MixedHeap& heap) noexcept {
  SettleCache([&] {
    heap.Settle();
    if (heap.shard().bins == nullptr) UseClassPagesIfBusy(heap.shard());
  });
}

[[gnu::noinline]] void FreeLarge(void* block, Tag tag, Gate& gate) noexcept {
  const Page& page = *tag.pointer<Page>();
  const bool cached = page.slot.get() == gate.key.get() && page.kind == PageKind::kLarge &&
                      static_cast<LargeHeap*>(page.heap)->FreeToCache(block);
  LeaveAfterFree(gate);
  if (!cached) return FreeUnclassed(block, tag);
  if (++this_thread.slow_calls == 0) DoHousekeeping();
}

[[gnu::always_inline]] inline void FreeMixed(void* pointer, Tag tag, Gate& gate) {
  Page& page = tag.ChunkOf(pointer);
  if (page.slot.get() == gate.key.get() && page.kind == PageKind::kMixed) [[likely]] {
    FreeLists* lists = page.lists;
    const size_t code = *MapAt(page, pointer);
    if (lists != nullptr && code < kClassCount && lists->heads[code] != pointer) [[likely]] {
      auto* block = static_cast<FreeBlock*>(pointer);
      block->next = std::exchange(lists->heads[code], block);
      if (!lists->budget.SubtractAndIsNegative(kClassSizes[code])) [[likely]] {
        return LeaveAfterFree(gate);
      }
      auto& heap = *static_cast<MixedHeap*>(page.heap);
      LeaveAfterFree(gate);
      return SettleLists(heap);
    }
  }
  gate.Leave();
  FreeUnclassed(pointer, tag);
}

// Where the block is now, or null if it has to be copied.
void* ResizeInPlace(Page& page, void* block, size_t size) {
  switch (page.kind) {
    case PageKind::kChecked:
      return CheckedHeap::Resize(static_cast<CheckedPage&>(page), block, size) ? block : nullptr;
    case PageKind::kLarge: {
      // It would allow so many blocks in a page that RemoteFrees could not count them.
      if (size <= kMaxDirectSize) return nullptr;
      PageLock lock(page);
      Drain(page.heap->slot());
      return static_cast<LargeHeap*>(page.heap)->Resize(block, size) ? block : nullptr;
    }
    case PageKind::kExtent: {
      PageLock lock(page);
      return static_cast<ExtentHeap*>(page.heap)->Resize(page, size);
    }
    default: {
      if (page.kind == PageKind::kMixed && *MapAt(page, block) == kBigBlock) {
        // It cannot be marked as a sample, so growth where it is would escape the heap profile.
        if (sampling_epoch.get() != 0 && size > BlockSize(block)) return nullptr;
        if (page.slot.get() == this_slot) {
          const OwnSlotLock lock(slots[this_slot]);
          if (static_cast<MixedHeap*>(page.heap)->ResizeAtWindow(page, block, size)) return block;
        }
      }
      const size_t usable = BlockSize(block);
      const bool aligned = size % 16 != 0 || Address(block) % 16 == 0;
      const bool snug = size <= usable && (size >= usable / 2 || usable - size < kMinSaving);
      return aligned && snug ? block : nullptr;
    }
  }
}

}  // namespace

void SettleBin(Bin& bin) noexcept {
  SettleCache([&] { SmallHeap::Of(bin).Settle(bin); });
}

void FreeSlow(void* block, Tag tag, Gate& gate) noexcept {
  if (tag.is_chunks()) [[likely]] {
    return FreeMixed(block, tag, gate);
  }
  if (tag.marker() == Tag::kPage) return FreeLarge(block, tag, gate);
  if (tag.marker() == Tag::kChecked) return FreeChecked(*tag.pointer<CheckedPage>(), block, gate);
  gate.Leave();
  if (tag.marker() != Tag::kNone) return FreeIntoClassPage(block, tag.marker());
  if (block != nullptr) ReportForeignPointer(block);
}

void FreeMemSpacePage(Page& page) noexcept { FreeExtent(page); }

void* ReallocateBlock(void* block, size_t size) noexcept {
  Page& page = PageOfBlock(block, TagOf(block));
  if (size > kMaxRequest) {
    this_thread.refused_by = nullptr;
    return nullptr;
  }
  const bool sampling = sampling_epoch.get() != 0;
  if (sampling && page.kind != PageKind::kMixed) EndSample(page, block);
  if (void* resized = ResizeInPlace(page, block, size)) {
    if (sampling) SampleIfDue(resized, size);
    return resized;
  }
  const size_t usable = BlockSize(block);
  // Inside the gate, no merge can move one of the thread's own pages to another heap.
  Gate& gate = *this_gate;
  gate.Enter();
  ArenaState* owner = page.slot.get() == gate.key.get() ? OwnerOf(page) : nullptr;
  gate.Leave();
  ArenaState& arena = owner != nullptr ? *owner : *BlockOwner(block);
  const bool creeps = usable >= kUnit && size > usable && size - usable < usable / 4;
  void* moved = AllocateFast(arena, size);
  if (moved == nullptr) moved = creeps ? AllocateWithRoom(arena, size) : AllocateSlow(arena, size);
  if (moved == nullptr) {
    // Shrinking need not fail.
    return size <= usable && (size % 16 != 0 || Address(block) % 16 == 0) ? block : nullptr;
  }
  std::memcpy(moved, block, std::min(usable, size));
  FreeFast(block);
  return moved;
}

size_t BlockSize(const void* block) noexcept {
  Page* page = PageOf(block);
  switch (page != nullptr ? page->kind : PageKind::kUnused) {
    case PageKind::kSmall:
      return kClassSizes[page->size_class];
    case PageKind::kMixed:
      return UsableBytes(MapAt(*page, block));
    case PageKind::kLarge:
      return LargeHeap::UsableSize(block);
    case PageKind::kExtent:
      return ExtentHeap::BlockOf(*page).bytes;
    case PageKind::kChecked: {
      auto& checked = static_cast<CheckedPage&>(*page);
      const size_t index = checked.IndexOf(block);
      return index < checked.blocks && checked.IsLive(index) ? checked.SizeAt(index) : 0;
    }
    default:
      return 0;
  }
}

ArenaState* BlockOwner(const void* address) noexcept {
  const Page* page = Address(address) >> 48 == 0 ? PageOf(address) : nullptr;
  if (page == nullptr) return nullptr;
  PageLock lock(*page);  // A merge or an adoption may be moving the page to another heap.
  if (page->kind == PageKind::kExtent && address < ExtentHeap::BlockOf(*page).base) return nullptr;
  return OwnerOf(*page);
}

}  // namespace coppice::internal
