// What can be done with a block from its address alone.

#include <algorithm>
#include <cstring>
#include <mutex>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/heaps/extent_heap.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/large_heap.h"
#include "runtime/memory/internal/heaps/small_heap.h"
#include "runtime/memory/internal/heaps/starter_pages.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// A small block that shrinks moves only if that saves this much.
constexpr size_t kMinSaving = 256;

ArenaState* OwnerOf(const Page& page) {
  return page.kind == PageKind::kStarter ? page.shard->arena : &page.heap->arena();
}

[[noreturn, gnu::cold]] void ReportForeignPointer(const void* pointer) {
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
  if (page->kind == PageKind::kExtent && block != page->base) {
    Misuse("free of an interior pointer", OwnerOf(*page));
  }
  return *page;
}

void FreeOwn(Page& page, void* block) {
  if (page.kind == PageKind::kLarge) return static_cast<LargeHeap*>(page.heap)->Free(block);
  Shard& shard = ShardOf(page);
  const bool was_young = shard.starter_frees < kBusyAfterFrees;
  FreeStarterBlocks(page, new (block) FreeBlock{nullptr});
  // The next allocation takes the slow path, and finds that the shard has become busy.
  if (was_young && shard.starter_frees == kBusyAfterFrees) CloseWindow(shard);
}

void FreeExtent(Page& page) {
  PageLock lock(page);
  static_cast<ExtentHeap*>(page.heap)->Free(page);
}

// These two are apart so that FreeSlow only jumps, and saves no registers.

[[gnu::noinline]] void FreeIntoOthersClassPage(void* block) noexcept {
  FreeRemotely(UnitAt(block), AlignDown(block, kUnit), block);
}

[[gnu::noinline]] void FreeUnclassed(void* block, Tag tag) noexcept {
  if (block == nullptr) return;
  Page& page = PageOfBlock(block, tag);
  if (page.kind == PageKind::kExtent) {
    FreeExtent(page);
  } else if (page.slot.get() == this_slot) {
    std::lock_guard guard(slots[this_slot].lock);
    FreeOwn(page, block);
  } else {
    FreeRemotely(page, page.base, block);
  }
  DoHousekeepingSometimes();
}

// Where the block is now, or null if it has to be copied.
void* ResizeInPlace(Page& page, void* block, size_t size) {
  switch (page.kind) {
    case PageKind::kChecked:
      return CheckedHeap::Resize(static_cast<CheckedPage&>(page), block, size) ? block : nullptr;
    case PageKind::kLarge: {
      if (size <= kMaxDirectSize) return nullptr;  // RemoteFrees counts a page's blocks in 16 bits.
      PageLock lock(page);
      Drain(page.heap->slot());
      return static_cast<LargeHeap*>(page.heap)->Resize(block, size) ? block : nullptr;
    }
    case PageKind::kExtent: {
      PageLock lock(page);
      return static_cast<ExtentHeap*>(page.heap)->Resize(page, size);
    }
    default: {
      const size_t usable = BlockSize(block);
      const bool aligned = size % 16 != 0 || Address(block) % 16 == 0;
      const bool snug = size <= usable && (size >= usable / 2 || usable - size < kMinSaving);
      return aligned && snug ? block : nullptr;
    }
  }
}

}  // namespace

void SettleBin(Bin& bin) noexcept {
  {
    std::lock_guard guard(slots[this_slot].lock);
    SmallHeap::Of(bin).Settle(bin);
  }
  DoHousekeeping();
}

void FreeSlow(void* block, Tag tag) noexcept {
  if (tag.marker() == Tag::kChecked) return CheckedHeap::Free(*tag.pointer<CheckedPage>(), block);
  if (tag.marker() == Tag::kNone || tag.marker() >= kMaxSlots) return FreeUnclassed(block, tag);
  FreeIntoOthersClassPage(block);
}

void FreeMemSpacePage(Page& page) noexcept { FreeExtent(page); }

void* ReallocateBlock(void* block, size_t size) noexcept {
  Page& page = PageOfBlock(block, TagOf(block));
  if (void* resized = size <= kMaxRequest ? ResizeInPlace(page, block, size) : nullptr) {
    return resized;
  }
  const size_t usable = BlockSize(block);
  // Nobody adopts this thread's pages, and the arena may not merge during a Reallocate. A child
  // may, and relabel its starter pages.
  const bool steady = page.slot.get() == this_slot && page.kind != PageKind::kStarter;
  ArenaState& arena = steady ? *OwnerOf(page) : *BlockOwner(block);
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
    case PageKind::kStarter:
      return StarterBlockSize(*page, block);
    case PageKind::kLarge:
      return LargeHeap::UsableSize(block);
    case PageKind::kExtent:
      return page->bytes();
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
  return OwnerOf(*page);
}

}  // namespace coppice::internal
