#include "runtime/memory/internal/heaps/large_heap.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constexpr size_t kMinRegion = 32;
// Purging less than this is not worth splitting a huge page, unless the program asks.
constexpr size_t kMinIdlePurge = 256 * kKiB;

// Blocks end on boundaries that are coarse for their size, which costs at most a sixteenth. Headers
// and blocks' first lines then keep falling on the same few cache lines, instead of cold ones.
size_t SizeToBoundary(const void* region, size_t size) {
  const size_t step = std::clamp(std::bit_floor(size / 16), kMinRegion, 4 * kKiB);
  return RoundUp(Address(region) + size, step) - Address(region);
}

}  // namespace

LargeHeap::Region& LargeHeap::RegionOf(const void* block) {
  return *reinterpret_cast<Region*>(Address(block) - kHeader);
}

LargeHeap::Region* LargeHeap::After(Region& region) {
  return region.last ? nullptr : reinterpret_cast<Region*>(Address(&region) + region.size);
}

void LargeHeap::SetSize(Region& region, size_t size, bool last) {
  region.size = static_cast<uint32_t>(size);
  region.last = last;
  if (Region* after = After(region)) after->before = region.size;
}

size_t LargeHeap::UsableSize(const void* block) { return RegionOf(block).size - kHeader; }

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
  const size_t needed = std::max(RoundUp(size, kHeader) + kHeader, kMinRegion);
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
  KeepOnly(*region, std::min<size_t>(region->size, SizeToBoundary(region, needed)), state);
  region->state = State::kUsed;
  region->prev = region->next = nullptr;
  zeroed = state == State::kZeroed;
  in_use_ += region->size - kHeader;
  return &region->prev;
}

LargeHeap::Region* LargeHeap::FindOrGrow(size_t size) {
  size = std::max(size, size_t{1} << kMinIndexedLog);
  Drain(slot());
  do {
    if (Region* region = index_.Find(size)) return region;
  } while (AdoptOrphan());
  ReleaseSpare();
  // Pages grow with the heap, since only neighbours within a page coalesce. Under a limit they
  // don't: what one arena holds in reserve, another is refused.
  const size_t step = arena().limiter != nullptr
                          ? std::min(GrowthStep(), Headroom(arena()) / 4)
                          : std::max(GrowthStep(), std::min(held() / 2, kSegment));
  const size_t least = RoundUp(size, kUnit);
  const size_t wanted = std::min(RoundUp((step + size - 1) / size * size, kUnit), kSegment);
  Region* region = wanted > least ? AddPage(wanted) : nullptr;
  return region != nullptr ? region : AddPage(least);
}

LargeHeap::Region* LargeHeap::AddPage(size_t size) {
  Span span;
  if (!Grow(size, [&] { return (span = TakeSpan(size)).base != nullptr; })) return nullptr;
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

void LargeHeap::Free(void* block) {
  Region* region = &RegionOf(block);
  if (region->state != State::kUsed) {
    Message()
        .Add("coppice: double or invalid free of %p in arena ", block)
        .AddPath(arena())
        .Add("\n")
        .Abort();
  }
  in_use_ -= region->size - kHeader;
  shard().freed += region->size - kHeader;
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
  }
  Activate();
}

bool LargeHeap::Resize(void* block, size_t size) {
  Region& region = RegionOf(block);
  const size_t old_size = region.size;
  const size_t needed = std::max(RoundUp(size, kHeader) + kHeader, kMinRegion);
  const Region* after = After(region);
  const size_t room = after != nullptr && after->state != State::kUsed ? after->size : 0;
  if (needed > old_size + room) return false;
  JoinNext(region);
  KeepOnly(region, needed, State::kTouched);
  in_use_ += region.size - old_size;
  if (region.size < old_size) shard().freed += old_size - region.size;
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
    Free(std::exchange(block, block->next));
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
      if (begin >= end || os::Purge(begin, static_cast<size_t>(end - begin))) {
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
  for (const Page& page : pages_) GiveSpan(page.base, page.bytes());
}

void LargeHeap::Measure(Usage& usage) const {
  usage.in_use += in_use_;
  usage.large_pages += page_count_;
}

void LargeHeap::Describe(Census& census) {
  for (const Page& page : pages_) {
    size_t in_use = 0;
    size_t free_regions = 0;
    size_t largest = 0;
    for (auto* region = reinterpret_cast<Region*>(page.base); region; region = After(*region)) {
      if (region->state == State::kUsed) {
        in_use += region->size - kHeader;
      } else {
        ++free_regions;
        largest = std::max(largest, region->size - kHeader);
      }
    }
    census.LargePage(in_use, page.bytes(), free_regions, largest);
  }
}

}  // namespace coppice::internal
