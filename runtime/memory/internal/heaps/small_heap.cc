#include "runtime/memory/internal/heaps/small_heap.h"

#include <algorithm>
#include <bitset>
#include <utility>

#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {
namespace {

// In a small page `first_free` is the offset of its free list or kNoBlock, and `carved` the offset
// of the first block that has never been handed out.
constexpr uint16_t kNoBlock = 0xffff;

// A bin's budget starts low, so that even a light load reaches the housekeeping.
constexpr size_t kFirstBudget = 4;
// So many pages of a class may stay pinned by an idle thread.
constexpr size_t kFewPages = 2;

struct ClassLimits {
  uint16_t blocks;  // In a page.
  uint16_t share;   // What a bin may keep.
};
constexpr std::array<ClassLimits, kClassCount> kLimits = [] {
  std::array<ClassLimits, kClassCount> limits{};
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    limits[c] = {static_cast<uint16_t>(kUnit / kClassSizes[c]),
                 static_cast<uint16_t>(std::min<size_t>(64 * kKiB / kClassSizes[c], 128))};
  }
  return limits;
}();

FreeBlock* FreeList(const Page& page) {
  if (page.first_free == kNoBlock) return nullptr;
  return reinterpret_cast<FreeBlock*>(page.base + page.first_free);
}

}  // namespace

SmallHeap& SmallHeap::Of(Bin& bin) {
  constexpr size_t kChunk = std::bit_ceil(sizeof(Page) + sizeof(SmallHeap));
  return *reinterpret_cast<SmallHeap*>(AlignDown(&bin, kChunk) + sizeof(Page));
}

bool SmallHeap::Refill(size_t size_class, bool may_grow) {
  Page* page = FindPage(size_class, may_grow);
  if (page == nullptr) return false;
  const uint32_t block_size = kClassSizes[size_class];
  const uint32_t blocks = kLimits[size_class].blocks;
  const uint32_t end = blocks * block_size;
  const uint32_t listed = page->carved == 0 ? 0 : page->carved / block_size - page->used;

  Recount(size_class);
  stocks_[size_class].listed = static_cast<uint16_t>(listed);
  Bin& bin = bins_[size_class];
  bin.free = FreeList(*page);
  bin.fresh.set(page->base + page->carved);
  bin.fresh_end.set(page->base + end);

  classes_[size_class].used += blocks - page->used;
  page->first_free = kNoBlock;
  page->carved = static_cast<uint16_t>(end);
  page->used = static_cast<uint16_t>(blocks);
  page->full = true;
  full_.Push(*page);
  Activate();
  return true;
}

Page* SmallHeap::FindPage(size_t size_class, bool may_grow) {
  List<Page>& partial = classes_[size_class].partial;
  if (partial.empty()) Drain(slot());
  while (partial.empty() && !has_spare() && AdoptOrphan()) {
  }
  if (!partial.empty()) return partial.Pop();
  char* base = may_grow || has_spare() ? TakeUnit() : nullptr;
  if (base == nullptr) return nullptr;
  Page& page = SetUpPage(UnitAt(base), {base, kUnit}, PageKind::kSmall);
  page.size_class = static_cast<uint8_t>(size_class);
  page.first_free = kNoBlock;
  page.used = page.carved = 0;
  Label(page);
  ++classes_[size_class].pages;
  return &page;
}

void SmallHeap::Label(Page& page) {
  SetTags(page.base, kUnit, Tag(shard().slot, &bins_[page.size_class]));
}

void SmallHeap::Settle(Bin& bin) {
  const auto size_class = static_cast<size_t>(&bin - bins_.data());
  Stock& stock = stocks_[size_class];
  const size_t share = kLimits[size_class].share;
  // Each block in a bin may pin a page. So while the thread only frees, as one does that is about
  // to fall idle, the bin keeps nothing and is settled ever more often as the class empties.
  const bool letting_go =
      classes_[size_class].pages > kFewPages && bin.taken.get() < (stock.granted + 3U) / 4;
  // Otherwise it keeps its share, or all that a refill brought.
  const size_t kept = letting_go ? 0 : std::max<size_t>(share, stock.listed);
  if (const size_t listed = Recount(size_class); listed > kept) {
    ReturnListed(bin, listed - kept);
    stock.listed = static_cast<uint16_t>(kept);
  }
  size_t budget = std::clamp<size_t>(2 * stock.granted, kFirstBudget, share);
  if (letting_go) {
    const size_t live = classes_[size_class].used - Cached(size_class);
    budget = std::clamp<size_t>(live / 2, 1, budget);
  }
  stock.budget = stock.granted = static_cast<uint8_t>(budget);
  bin.budget.set(stock.budget);
  Activate();
}

size_t SmallHeap::Recount(size_t size_class) {
  Bin& bin = bins_[size_class];
  Stock& stock = stocks_[size_class];
  shard().freed += UnsettledFrees(size_class) * kClassSizes[size_class];
  stock.listed = static_cast<uint16_t>(Listed(size_class));
  stock.budget = static_cast<uint8_t>(std::max(bin.budget.get(), 0));
  bin.budget.set(stock.budget);
  bin.taken.set(0);
  return stock.listed;
}

void SmallHeap::ReturnListed(Bin& bin, size_t count) {
  FreeBlock* next = bin.free;
  while (count != 0) {
    // Blocks that were freed together often share a page, and go back as one run.
    FreeBlock* first = next;
    FreeBlock* last = first;
    size_t run = 1;
    for (next = last->next; run < count && (Address(next) ^ Address(first)) < kUnit; ++run) {
      last = std::exchange(next, next->next);
    }
    count -= run;
    Return(UnitAt(first), first, last, run);
  }
  bin.free = next;
}

void SmallHeap::Return(Page& page, FreeBlock* first, FreeBlock* last, size_t count) {
  if (count != page.used) {
    last->next = FreeList(page);
    page.first_free = static_cast<uint16_t>(Address(first) % kUnit);
  }
  Release(page, count);
}

void SmallHeap::Release(Page& page, size_t count) {
  Class& size_class = classes_[page.size_class];
  size_class.used -= count;
  page.used = static_cast<uint16_t>(page.used - count);
  if (page.used == 0) {
    (page.full ? full_ : size_class.partial).Remove(page);
    --classes_[page.size_class].pages;
    PutUnit(page.base);
    Activate();
  } else if (page.full) {
    full_.Remove(page);
    page.full = false;
    size_class.partial.Push(page);
  }
}

void SmallHeap::Collect(Page& page, RemoteFrees frees) {
  shard().freed += frees.count() * kClassSizes[page.size_class];
  Return(page, frees.first(page.base), frees.last(page.base), frees.count());
}

void SmallHeap::FlushCaches() {
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    Bin& bin = bins_[c];
    ReturnListed(bin, Recount(c));
    stocks_[c] = {};
    bin.budget.set(0);  // The next free settles the bin, which activates the heap again.
    if (char* fresh = bin.fresh.get(); fresh != bin.fresh_end.get()) {
      Page& page = UnitAt(fresh);
      const auto count = static_cast<size_t>(bin.fresh_end.get() - fresh) / kClassSizes[c];
      page.carved = static_cast<uint16_t>(fresh - page.base);
      bin.fresh_end.set(fresh);
      Release(page, count);
    }
  }
}

bool SmallHeap::Tidy(Effort /*effort*/) {
  ReleaseSpares();
  return false;
}

void SmallHeap::TakePagesOf(Heap& other_heap) {
  auto& other = static_cast<SmallHeap&>(other_heap);
  const auto take = [this](List<Page>& from, List<Page>& to) {
    while (Page* page = from.Pop()) {
      Claim(*page);
      Label(*page);
      to.Push(*page);
    }
  };
  take(other.full_, full_);
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    take(other.classes_[c].partial, classes_[c].partial);
    classes_[c].used += other.classes_[c].used;
    classes_[c].pages += other.classes_[c].pages;
    other.classes_[c] = {};
  }
  TakeSparesOf(other);
}

void SmallHeap::ReleasePages() {
  DiscardSpares();
  SpanBatch batch;
  for (const Page& page : full_) batch.Give(page.base, kUnit);
  for (const Class& size_class : classes_) {
    for (const Page& page : size_class.partial) batch.Give(page.base, kUnit);
  }
}

size_t SmallHeap::UnsettledFrees(size_t size_class) const {
  return static_cast<size_t>(stocks_[size_class].budget - bins_[size_class].budget.get());
}

size_t SmallHeap::Listed(size_t size_class) const {
  return stocks_[size_class].listed + UnsettledFrees(size_class) - bins_[size_class].taken.get();
}

size_t SmallHeap::Cached(size_t size_class) const {
  const Bin& bin = bins_[size_class];
  const auto fresh = static_cast<uint32_t>(bin.fresh_end.get() - bin.fresh.get());
  return Listed(size_class) + (fresh != 0 ? fresh / kClassSizes[size_class] : 0);
}

void SmallHeap::Measure(Usage& usage) const {
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    usage.in_use += (classes_[c].used - Cached(c)) * kClassSizes[c];
    usage.freed += UnsettledFrees(c) * kClassSizes[c];
    usage.small_pages += classes_[c].pages;
  }
}

void SmallHeap::Describe(Census& census) {
  for (size_t c = kFirstClass; c < kClassCount; ++c) {
    const size_t in_use = classes_[c].used - Cached(c);
    const size_t pages = classes_[c].pages;
    if (in_use != 0 || pages != 0) {
      census.SmallBlocks(kClassSizes[c], in_use, pages * kLimits[c].blocks, pages);
    }
  }
}

void SmallHeap::ForEachLiveBlock(Page& page, BlockVisitor visit) const {
  const size_t size = kClassSizes[page.size_class];
  std::bitset<kUnit / kClassSizes[kFirstClass]> is_free;
  for (const FreeBlock* block = FreeList(page); block != nullptr; block = block->next) {
    is_free[Address(block) % kUnit / size] = true;
  }
  for (size_t index = 0; index < page.carved / size; ++index) {
    if (!is_free[index]) visit(page.base + index * size, size, nullptr);
  }
}

}  // namespace coppice::internal
