#include "runtime/memory/internal/heaps/large_heap.h"

#include <algorithm>
#include <new>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/pages/huge_pages.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// Purging less than this is not worth splitting a huge page, unless the program asks.
constexpr size_t kMinIdlePurge = 256 * kKiB;

// The cache may hold this much, or this share of what is in use.
constexpr size_t kLeastCache = 1 * kMiB;
constexpr size_t kCacheShare = 4;
static_assert(sizeof(Page) + sizeof(LargeCache) <= kMinChunk);

}  // namespace

LargeHeap::Region* LargeHeap::After(Region& region) {
  return region.last ? nullptr : reinterpret_cast<Region*>(Address(&region) + region.size);
}

void LargeHeap::SetSize(Region& region, size_t size, bool last) {
  region.size = static_cast<uint32_t>(size);
  region.last = last;
  if (Region* after = After(region)) after->before = region.size;
}

void LargeHeap::Index(Region& region) {
  if (region.size >> kMinIndexedLog != 0) index_.Insert(region);
}

void LargeHeap::Unindex(Region& region) {
  if (region.size >> kMinIndexedLog != 0) index_.Remove(region);
}

LargeHeap::Region& LargeHeap::Split(Region& region, size_t size) {
  auto& rest = *reinterpret_cast<Region*>(Address(&region) + size);
  SetSize(rest, region.size - size, region.last);
  SetSize(region, size, false);
  return rest;
}

void LargeHeap::KeepOnly(Region& region, size_t size, State rest_state) {
  if (region.size - size < kMinRegion) return;
  Region& rest = Split(region, size);
  rest.state = rest_state;
  Index(rest);
}

void LargeHeap::JoinNext(Region& region) {
  Region* after = After(region);
  if (after == nullptr || after->state == State::kUsed) return;
  Unindex(*after);
  SetSize(region, region.size + after->size, after->last);
}

void* LargeHeap::Allocate(size_t size, size_t room, size_t alignment, bool& zeroed) {
  size_t needed = BytesFor(size);
  const size_t usable = needed - kHeader;
  // Only a heap that frees has a use for blocks that can stand in for each other.
  if (cache_ != nullptr &&
      needed - LargeCache::kMinBytes <= LargeCache::kMaxBytes - LargeCache::kMinBytes) {
    needed = LargeCache::RoundToClass(needed);
  }
  Region* region = FindOrGrow(needed + room + (alignment > kHeader ? alignment + kMinRegion : 0));
  if (region == nullptr) return nullptr;
  index_.Remove(*region);
  if (region == spare_) spare_ = nullptr;
  const State state = region->state;
  if ((Address(region) + kHeader) & (alignment - 1)) {
    const uintptr_t block = RoundUp(Address(region) + kMinRegion + kHeader, alignment);
    Region& padding = *region;
    region = &Split(padding, block - kHeader - Address(&padding));
    Index(padding);
  }
  KeepOnly(*region, needed, state);
  region->state = State::kUsed;
  region->usable = static_cast<uint32_t>(usable);
  region->sampled = false;
  region->prev = region->next = nullptr;
  zeroed = state == State::kZeroed;
  in_use_ += usable;
  return &region->prev;
}

LargeHeap::Region* LargeHeap::FindOrGrow(size_t size) {
  size = std::max(size, size_t{1} << kMinIndexedLog);
  Drain(slot());
  if (Region* region = index_.Find(size)) return region;
  // A few cached blocks are worth more than the room that they might make.
  if (cache_ != nullptr && cache_->bytes() >= std::max(size, held() / 16)) EmptyCache();
  do {
    if (Region* region = index_.Find(size)) return region;
  } while (AdoptOrphan());
  ReleaseSpare();
  // Pages grow with the heap, since only neighbours within a page coalesce. Under a limit they
  // don't: what one arena holds in reserve, another is refused.
  const size_t headroom = Headroom(arena());
  const size_t step = headroom != SIZE_MAX ? std::min(GrowthStep(), headroom / 4)
                                           : std::max(GrowthStep(), std::min(held() / 2, kSegment));
  const size_t least = RoundUp(size, kUnit);
  const size_t wanted = std::min(RoundUp((step + size - 1) / size * size, kUnit), kSegment);
  // A very large block gets a page to itself, which the pool can then join with any other.
  const bool alone = size > LargeCache::kMaxBytes;
  Region* region = wanted > least && !alone ? AddPage(wanted) : nullptr;
  return region != nullptr ? region : AddPage(least);
}

LargeHeap::Region* LargeHeap::AddPage(size_t size) {
  slot().chunks.MakeRoomFor(size);
  Span span;
  if (!Grow(size, [&] { return (span = TakeSpan(size, kUnit, Use::kSparse)).base != nullptr; }))
    return nullptr;
  Page& page = SetUpPage(UnitAt(span.base), span, PageKind::kLarge);
  SetTags(span.base, size, Tag(Tag::kPage, &page));
  pages_.Push(page);
  ++page_count_;
  auto& region = *reinterpret_cast<Region*>(span.base);
  region.before = 0;
  region.state = span.zeroed ? State::kZeroed : State::kTouched;
  SetSize(region, size, true);
  index_.Insert(region);
  Activate();
  return &region;
}

size_t LargeHeap::InUse() const {
  return in_use_ + (cache_ != nullptr ? cache_->handed_out.get() - cache_->freed.get() : 0);
}

void LargeHeap::Free(void* block) {
  if (cache_ == nullptr) {
    Page* chunk = slot().chunks.Take(kMinChunk);
    if (chunk != nullptr) cache_ = new (chunk + 1) LargeCache;
  }
  if (cache_ != nullptr) {
    const size_t most =
        std::min(std::max(kLeastCache, InUse() / kCacheShare), Headroom(arena()) / 8);
    cache_->set_most_bytes(most);
    if (cache_->bytes() > 2 * most) EmptyCache();
    Activate();
    if (FreeToCache(block)) return;
  }
  CountFreed(block);
  Coalesce(RegionOf(block));
}

void LargeHeap::CountFreed(void* block) {
  const Region& region = RegionOf(block);
  if (region.state != State::kUsed || region.usable == 0) {
    Message()
        .Add("coppice: double or invalid free of %p in arena ", block)
        .AddPath(arena())
        .Add("\n")
        .Abort();
  }
  in_use_ -= region.usable;
  shard().freed += region.usable;
}

void LargeHeap::EmptyCache() {
  cache_->Flush([this](void* block) { Coalesce(RegionOf(block)); });
}

void LargeHeap::DropCache() {
  if (cache_ == nullptr) return;
  slot().chunks.Give(*(reinterpret_cast<Page*>(std::exchange(cache_, nullptr)) - 1), kMinChunk);
}

void LargeHeap::FlushCaches() {
  if (cache_ == nullptr) return;
  EmptyCache();
  cache_->set_most_bytes(0);  // The next free takes the lock, which activates the heap again.
  in_use_ = InUse();
  shard().freed += cache_->freed.get();
  cache_->handed_out.set(0);
  cache_->freed.set(0);
}

void LargeHeap::Coalesce(Region& freed) {
  Region* region = &freed;
  region->state = State::kTouched;
  JoinNext(*region);
  if (region->before != 0) {
    auto* before = reinterpret_cast<Region*>(Address(region) - region->before);
    if (before->state != State::kUsed) {
      Unindex(*before);
      SetSize(*before, before->size + region->size, region->last);
      before->state = State::kTouched;
      region = before;
    }
  }
  Index(*region);
  if (region->before == 0 && region->last) {
    ReleaseSpare();
    spare_ = region;
    if (region->size > LargeCache::kMaxBytes) ReleaseSpare();
  }
  Activate();
}

bool LargeHeap::Resize(void* block, size_t size) {
  Region& region = RegionOf(block);
  const size_t needed = BytesFor(size);
  const Region* after = After(region);
  const size_t room = after != nullptr && after->state != State::kUsed ? after->size : 0;
  if (needed > region.size + room) return false;
  const size_t usable = needed - kHeader;
  // A block that grows into what it has already keeps the rest for its next step.
  if (needed > region.size || usable < region.usable) {
    JoinNext(region);
    KeepOnly(region, needed, State::kTouched);
  }
  in_use_ += usable - region.usable;
  if (usable < region.usable) shard().freed += region.usable - usable;
  region.usable = static_cast<uint32_t>(usable);
  Activate();
  return true;
}

void LargeHeap::ReleaseSpare() {
  Region* region = std::exchange(spare_, nullptr);
  if (region == nullptr) return;
  index_.Remove(*region);
  Page& page = UnitAt(region);
  pages_.Remove(page);
  --page_count_;
  Shrink(page.bytes());
  GiveSpan(page.base, page.bytes());
}

void LargeHeap::Collect(Page& page, RemoteFrees frees) {
  for (FreeBlock* block = frees.first(page.base); block != nullptr;) {
    void* freed = std::exchange(block, block->next);
    CountFreed(freed);
    Coalesce(RegionOf(freed));
  }
}

bool LargeHeap::Tidy(Effort effort) {
  ReleaseSpare();
  if (effort < Effort::kIdle) return true;
  bool more = false;
  const size_t os_page = os::PageSize();
  const bool everything = effort == Effort::kEverything;
  index_.ForEachFrom(everything ? 2 * os_page : kMinIdlePurge, [&](Region& region) {
    if (region.state == State::kTouched && !everything) {
      region.state = State::kIdle;
      more = true;
    } else if (region.state == State::kTouched || region.state == State::kIdle) {
      char* begin = AlignUp(&region + 1, os_page);
      char* end = AlignDown(reinterpret_cast<char*>(&region) + region.size, os_page);
      if (begin >= end || PurgeForGood(begin, static_cast<size_t>(end - begin))) {
        region.state = State::kPurged;
      }
    }
  });
  return more;
}

void LargeHeap::TakePagesOf(Heap& other_heap) {
  auto& other = static_cast<LargeHeap&>(other_heap);
  while (Page* page = other.pages_.Pop()) {
    Claim(*page);
    pages_.Push(*page);
  }
  while (Region* region = other.index_.Largest()) {
    other.index_.Remove(*region);
    index_.Insert(*region);
  }
  page_count_ += std::exchange(other.page_count_, 0);
  in_use_ += std::exchange(other.in_use_, 0);
  if (other.spare_ != nullptr) {
    ReleaseSpare();
    spare_ = std::exchange(other.spare_, nullptr);
  }
}

void LargeHeap::ReleasePages() {
  DropCache();
  for (const Page& page : pages_) GiveSpan(page.base, page.bytes());
}

void LargeHeap::Measure(Usage& usage) const {
  usage.in_use += InUse();
  if (cache_ != nullptr) usage.freed += cache_->freed.get();
  usage.large_pages += page_count_;
}

void LargeHeap::Describe(Census& census) {
  for (const Page& page : pages_) {
    size_t in_use = 0;
    size_t free_regions = 0;
    size_t largest = 0;
    for (auto* region = reinterpret_cast<Region*>(page.base); region; region = After(*region)) {
      if (region->state == State::kUsed && region->usable != 0) {
        in_use += region->usable;
      } else {
        ++free_regions;
        largest = std::max(largest, region->size - kHeader);
      }
    }
    census.LargePage(in_use, page.bytes(), free_regions, largest);
  }
}

void LargeHeap::ForEachLiveBlock(Page& page, BlockVisitor visit) const {
  for (auto* region = reinterpret_cast<Region*>(page.base); region; region = After(*region)) {
    if (region->state == State::kUsed) {
      visit(reinterpret_cast<char*>(region) + kHeader, region->usable, nullptr);
    }
  }
}

}  // namespace coppice::internal
