#include "runtime/memory/internal/pages/page_map.h"

#include <algorithm>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/base/os.h"

namespace coppice::internal {
namespace {

constexpr size_t kLeafSpan = size_t{1} << 32;

void PurgeWithin(void* begin, void* end) {
  char* first = AlignUp(begin, os::PageSize());
  char* last = AlignDown(end, os::PageSize());
  if (first < last) os::Purge(first, static_cast<size_t>(last - first));
}

constexpr size_t kLeafBytes = RoundUp(sizeof(PageMapLeaf), 64 * kKiB);

PageMapLeaf* MapLeaf() {
  return reinterpret_cast<PageMapLeaf*>(os::MapBetweenGuardPages(kLeafBytes));
}

void UnmapLeaf(PageMapLeaf* leaf) {
  os::Unmap(reinterpret_cast<char*>(leaf) - os::PageSize(), kLeafBytes + 2 * os::PageSize());
}

PageMapLeaf* LeafAround(Page* first) {
  return reinterpret_cast<PageMapLeaf*>(Address(first) - offsetof(PageMapLeaf, pages));
}

}  // namespace

constinit std::atomic<PageMapLeaf*> page_map[size_t{1} << 16]{};

bool CoverInPageMap(const char* base, size_t bytes) { return SpareLeaves().Cover(base, bytes); }

SpareLeaves::~SpareLeaves() {
  while (Page* first = leaves_.Pop()) UnmapLeaf(LeafAround(first));
}

bool SpareLeaves::ReserveFor(size_t bytes) {
  for (size_t count = DivideUp(bytes, kLeafSpan) + 1; count > 0; --count) {
    PageMapLeaf* leaf = MapLeaf();
    if (leaf == nullptr) return false;
    leaves_.Push(leaf->pages[0]);
  }
  return true;
}

bool SpareLeaves::Cover(const char* base, size_t bytes) {
  const uintptr_t last = (Address(base) + bytes - 1) / kLeafSpan;
  if (last >= std::size(page_map)) return false;
  for (uintptr_t index = Address(base) / kLeafSpan; index <= last; ++index) {
    if (page_map[index].load(std::memory_order_acquire) != nullptr) continue;
    PageMapLeaf* leaf = leaves_.empty() ? MapLeaf() : LeafAround(leaves_.Pop());
    if (leaf == nullptr) return false;
    PageMapLeaf* absent = nullptr;
    tsan::Release(&page_map[index]);
    if (!page_map[index].compare_exchange_strong(absent, leaf, std::memory_order_acq_rel)) {
      UnmapLeaf(leaf);
    }
  }
  return true;
}

void PurgePageMap(const char* base, size_t bytes) {
  for (const char* end = base + bytes; base < end;) {
    const char* stop = std::min<const char*>(end, AlignUp(base + 1, kLeafSpan));
    PageMapLeaf& leaf = *LeafOf(base);
    const size_t first = IndexInLeaf(base);
    const size_t last = IndexInLeaf(stop - 1) + 1;
    PurgeWithin(leaf.tags + first, leaf.tags + last);
    PurgeWithin(leaf.pages + first, leaf.pages + last);
    base = stop;
  }
}

}  // namespace coppice::internal
