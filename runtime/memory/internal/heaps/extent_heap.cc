#include "runtime/memory/internal/heaps/extent_heap.h"

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

Page* ExtentHeap::Allocate(size_t size, size_t alignment, PageKind kind, bool& zeroed) {
  const size_t bytes = ExtentSize(size, alignment);
  const Use use = kind == PageKind::kMemSpace && bytes <= kHugePage ? Use::kDense : Use::kSparse;
  Span span;
  if (!Grow(bytes, [&] { return (span = TakeExtent(bytes, alignment, use)).base != nullptr; })) {
    return nullptr;
  }
  zeroed = span.zeroed;
  return &Add(span, kind);
}

Page& ExtentHeap::Add(Span span, PageKind kind) {
  const size_t lead = Address(span.base) % kUnit;
  Page& page = SetUpPage(UnitAt(span.base), {span.base - lead, span.bytes + lead}, kind);
  page.first_free = static_cast<uint16_t>(lead);
  page.used = 0;
  SetTags(span.base, span.bytes, Tag(Tag::kPage, &page));
  pages_.Push(page);
  return page;
}

void ExtentHeap::Free(Page& page) {
  pages_.Remove(page);
  const Span block = BlockOf(page);
  if (page.kind == PageKind::kExtent) shard().freed += block.bytes;
  Shrink(block.bytes);
  GiveExtent(block.base, block.bytes);
}

void* ExtentHeap::Resize(Page& page, size_t size) {
  const Span old = BlockOf(page);
  size_t bytes = ExtentSize(size, 1);
  // A change costs per unit of the whole block, so small steps are taken together.
  if (bytes <= old.bytes && bytes > old.bytes - old.bytes / 16) return old.base;
  if (bytes > old.bytes) {
    const size_t step = std::min(old.bytes / 32, Headroom(arena()) / 8);
    bytes = std::max(bytes, ExtentSize(old.bytes + step, 1));
  }
  if (bytes <= kMaxPooled || old.bytes <= kMaxPooled) return nullptr;
  pages_.Remove(page);  // Its descriptor goes with its addresses.
  Span resized;
  const auto resize = [&] { return (resized = ResizeExtent(old, bytes)).base != nullptr; };
  // Where the kernel puts it decides how much it is rounded up, so this charges for the most.
  const size_t most = std::max(old.bytes, bytes + std::max(kUnit, os::PageSize()));
  if (Grow(most - old.bytes, resize)) {
    Shrink(most - resized.bytes);
    if (resized.bytes < old.bytes) shard().freed += old.bytes - resized.bytes;
  }
  Add(resized.base != nullptr ? resized : old, PageKind::kExtent);
  return resized.base;
}

void ExtentHeap::TakePagesOf(Heap& other) {
  while (Page* page = static_cast<ExtentHeap&>(other).pages_.Pop()) {
    Claim(*page);
    pages_.Push(*page);
  }
}

void ExtentHeap::ReleasePages() {
  EndedPages ended(arena());
  for (const Page& page : pages_) {
    const Span block = BlockOf(page);
    if (arena().checks == CheckLevel::kDebug) {
      ended.Add(block.base, block.bytes);
    } else {
      GiveExtent(block.base, block.bytes);
    }
  }
}

void ExtentHeap::Measure(Usage& usage) const {
  usage.in_use += held();
  for (const Page& page : pages_) {
    ++usage.large_pages;
    if (page.kind == PageKind::kMemSpace) usage.mem_space_pages += page.bytes();
  }
}

void ExtentHeap::Describe(Census& census) {
  for (const Page& page : pages_) census.LargePage(BlockOf(page).bytes, BlockOf(page).bytes, 0, 0);
}

void ExtentHeap::ForEachLiveBlock(Page& page, BlockVisitor visit) const {
  visit(BlockOf(page).base, BlockOf(page).bytes, nullptr);
}

}  // namespace coppice::internal
