#include "runtime/memory/internal/heaps/extent_heap.h"

#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

Page* ExtentHeap::Allocate(size_t size, size_t alignment, PageKind kind, bool& zeroed) {
  const size_t bytes = ExtentSize(size, alignment);
  Span span;
  if (!Grow(bytes, [&] { return (span = TakeExtent(bytes, alignment)).base != nullptr; })) {
    return nullptr;
  }
  zeroed = span.zeroed;
  return &Add(span, kind);
}

Page& ExtentHeap::Add(Span span, PageKind kind) {
  Page& page = SetUpPage(UnitAt(span.base), span, kind);
  SetTags(span.base, span.bytes, Tag(Tag::kPage, &page));
  pages_.Push(page);
  return page;
}

void ExtentHeap::Free(Page& page) {
  pages_.Remove(page);
  if (page.kind == PageKind::kExtent) shard().freed += page.bytes();
  Shrink(page.bytes());
  GiveExtent(page.base, page.bytes());
}

void* ExtentHeap::Resize(Page& page, size_t size) {
  const Span old{page.base, page.bytes()};
  size_t bytes = ExtentSize(size, 1);
  // A change costs per unit of the whole block, so small steps are taken together.
  if (bytes <= old.bytes && bytes > old.bytes - old.bytes / 16) return old.base;
  if (bytes > old.bytes) {
    const size_t step = std::min(old.bytes / 32, Headroom(arena()) / 8);
    bytes = std::max(bytes, ExtentSize(old.bytes + step, 1));
  }
  if (bytes <= kMaxPooled || old.bytes <= kMaxPooled) return nullptr;
  pages_.Remove(page);  // Its descriptor goes with its addresses.
  char* base = nullptr;
  const auto resize = [&] { return (base = ResizeMapping(old.base, old.bytes, bytes)) != nullptr; };
  if (bytes > old.bytes) {
    Grow(bytes - old.bytes, resize);
  } else if (resize()) {
    shard().freed += old.bytes - bytes;
    Shrink(old.bytes - bytes);
  }
  Add(base != nullptr ? Span{base, bytes} : old, PageKind::kExtent);
  return base;
}

void ExtentHeap::TakePagesOf(Heap& other) {
  while (Page* page = static_cast<ExtentHeap&>(other).pages_.Pop()) {
    Claim(*page);
    pages_.Push(*page);
  }
}

void ExtentHeap::ReleasePages() {
  for (const Page& page : pages_) GiveExtent(page.base, page.bytes());
}

void ExtentHeap::Measure(Usage& usage) const {
  usage.in_use += held();
  for (const Page& page : pages_) {
    ++usage.large_pages;
    if (page.kind == PageKind::kMemSpace) usage.mem_space_pages += page.bytes();
  }
}

void ExtentHeap::Describe(Census& census) {
  for (const Page& page : pages_) census.LargePage(page.bytes(), page.bytes(), 0, 0);
}

}  // namespace coppice::internal
