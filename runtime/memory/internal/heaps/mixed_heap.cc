#include "runtime/memory/internal/heaps/mixed_heap.h"

#include <algorithm>
#include <array>
#include <bit>
#include <span>
#include <utility>

#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

namespace {

// Less than this in holes is not worth a search of a page, nor a shorter hole a slow path, until a
// limit refuses to let the heap grow.
constexpr size_t kRoomy = 256;
constexpr size_t kShortestWindow = 64;
constexpr int kPagesToSearch = 2;

// An arena that lasts and frees no more blocks than this is spared the kilobyte of its lists.
constexpr uint8_t kFreesForLists = 8;
constexpr int32_t kSettleBytes = 32 * kKiB;
// Free memory below this stays on the lists, where it is quickest to reuse, until the next round.
constexpr size_t kToleratedWaste = 512 * kKiB;

// Class pages are quicker to free into, above all from other threads, and have no map. But each
// class that is used takes a page, so a small shard cannot afford them; and what the mixed pages
// hold by then is released only as they empty, so a large shard cannot afford the change.
constexpr size_t kBusyFrom = 512 * kKiB;
constexpr size_t kBusyUpTo = 4 * kMiB;
constexpr size_t kBusyTraffic = 1 * kMiB;
constexpr size_t kRemoteWeight = 4;

[[noreturn, gnu::cold]] void ReportInvalidFree(void* block, const ArenaState& arena) {
  Message()
      .Add("coppice: double or invalid free of %p in arena ", block)
      .AddPath(arena)
      .Add("\n")
      .Abort();
}

Page& PageAround(const void* entry) { return TagOf(entry).ChunkOf(entry); }

}  // namespace

template <typename Visit>
void MixedHeap::ForEachPage(Visit visit) {
  // Copies, since `visit` may release the page that this heap is in.
  Page* window_page = window_page_;
  const List<Page> roomy = roomy_;
  const List<Page> full = full_;
  if (window_page != nullptr) visit(*window_page);
  for (Page& page : roomy) visit(page);
  for (Page& page : full) visit(page);
}

size_t MixedHeap::InUse() const {
  const auto listed =
      static_cast<size_t>(lists_ != nullptr ? lists_->granted - lists_->budget.get() : 0);
  return shard().window.handed_out.get() - returned_ - listed;
}

// Policy.

bool MixedHeap::IsBusy() const {
  if (held() > kBusyUpTo) return false;
  // A thread has one shard in the root, which is also its malloc and lives as long as it does.
  if (arena().parent == nullptr) return held() >= kBusyFrom / 4 || traffic_ >= kBusyTraffic / 4;
  if (traffic_ >= kBusyTraffic && traffic_ >= 2 * held())
    return held() >= kBusyFrom || lists_ == nullptr;
  // Blocks so small that their padding and the map cost a quarter, or an eighth of a larger shard.
  // They are of few classes.
  const auto ahead = static_cast<size_t>(shard().window.end - shard().window.cursor);
  const size_t tolerated = held() / (held() < 2 * kBusyFrom ? 4 : 8);
  return held() >= kBusyFrom / 4 && traffic_ == 0 &&
         InUse() + hole_bytes_ + ahead + tolerated < held();
}

bool MixedHeap::GrowsForBig(size_t size) const {
  // A page for the block may leave much over, which only a short life excuses.
  return WindowTakesBig(size) && arena().short_lived && held() < kBusyFrom;
}

size_t MixedHeap::NextPageBytes() const {
  const ArenaState& owner = arena();
  const size_t step = std::min(GrowthStep(), kMaxChunk);
  // The last page is half unused on average, so it is kept to a small part of an arena that lasts.
  size_t bytes = owner.short_lived ? std::max(2 * held(), kUnit) : held() / 8;
  if (step > kDefaultPageSize && held() >= kDefaultPageSize) bytes = step;
  if (owner.tracker != nullptr) bytes = std::min(bytes, Headroom(owner) / 8);
  return std::bit_floor(std::clamp(bytes, kMinChunk, step));
}

// The window.

bool MixedHeap::MakeWindowFit(size_t bytes, size_t alignment, bool may_grow) {
  bytes = RoundUp(bytes, kGranule);
  if (AlignWindow(bytes, alignment)) return true;
  CloseWindow();
  // Blocks that are listed under sizes which the program has stopped asking for.
  if (lists_ != nullptr && InUse() + hole_bytes_ < held() / 8 * 5) Sweep();
  bool opened = hole_bytes_ >= bytes && OpenListedHole(bytes, alignment);
  // Under long churn the holes that searches pass over add up. A small heap can afford to go back.
  if (!opened && !arena().short_lived && held() < kBusyFrom &&
      hole_bytes_ >= std::max(held() / 8 * 3, 2 * bytes)) {
    opened = OpenAnyHole(std::max(bytes, kShortestWindow), alignment);
  }
  if (roomy_.empty()) filling_holes_ = false;
  if (!opened && may_grow) {
    opened = (AdoptOrphan() && OpenListedHole(bytes, alignment)) || OpenNewPage(bytes, alignment) ||
             OpenAnyHole(bytes, alignment);
  }
  return opened && AlignWindow(bytes, alignment);
}

void MixedHeap::CloseWindow() {
  Page* page = std::exchange(window_page_, nullptr);
  if (page == nullptr) return;
  Window& window = shard().window;
  MakeHole(*page, window.cursor, static_cast<size_t>(window.end - window.cursor));
  window.cursor = window.end = nullptr;
  File(*page);
}

// Moves the cursor to a multiple of `alignment`, if `bytes` fit from there.
bool MixedHeap::AlignWindow(size_t bytes, size_t alignment) {
  Window& window = shard().window;
  char* aligned = AlignUp(window.cursor, alignment);
  if (Address(aligned) + bytes > Address(window.end)) return false;
  if (aligned != window.cursor) {
    MakeHole(*window_page_, window.cursor, static_cast<size_t>(aligned - window.cursor));
    window.cursor = aligned;
  }
  return true;
}

bool MixedHeap::OpenNewPage(size_t bytes, size_t alignment) {
  size_t least = std::max(kMinChunk, std::bit_ceil(bytes));
  while (RoundUp(MixedDataOffset(least), alignment) + bytes > least) least *= 2;
  for (size_t size = std::max(least, NextPageBytes()); size >= least; size /= 2) {
    Page* chunk = nullptr;
    if (Grow(size, [&] { return (chunk = slot().chunks.Take(size)) != nullptr; })) {
      OpenPage(*chunk, size, 0, size);
      return true;
    }
  }
  return false;
}

// Opens the window on the next run of holes that holds `bytes` at `alignment`, in a page that is on
// no list. The search goes on where the last one stopped, so filling a page's holes walks it once.
bool MixedHeap::OpenHole(Page& page, size_t bytes, size_t alignment) {
  char* const end = DataEnd(page);
  for (char* at = GranuleAt(page, page.first_free); at < end;) {
    char* run = at;
    while (at < end && IsHole(MapAt(page, at))) at += Footprint(MapAt(page, at));
    if (AlignUp(run, alignment) + bytes > at) {
      if (at < end) at += Footprint(MapAt(page, at));
      continue;
    }
    const auto length = static_cast<size_t>(at - run);
    page.first_free = GranuleOf(page, at);
    page.used = static_cast<uint16_t>(page.used + length / kGranule);
    hole_bytes_ -= length;
    window_page_ = &page;
    Window& window = shard().window;
    window.cursor = run;
    window.end = at;
    window.map = BiasedMap(page);
    return true;
  }
  page.first_free = page.carved;
  return false;
}

bool MixedHeap::OpenListedHole(size_t bytes, size_t alignment) {
  int searched = 0;
  for (Page& page : roomy_) {
    if (searched++ == kPagesToSearch) break;
    if (HoleBytes(page) < bytes) continue;  // They will do for smaller blocks.
    roomy_.Remove(page);
    if (OpenHole(page, std::max(bytes, kShortestWindow), alignment)) return true;
    File(page);
  }
  return false;
}

// Searches the whole heap, for holes that earlier searches passed over.
bool MixedHeap::OpenAnyHole(size_t bytes, size_t alignment) {
  if (lists_ != nullptr) Sweep();
  for (List<Page>* pages : {&roomy_, &full_}) {
    for (Page& page : *pages) {
      if (HoleBytes(page) < bytes) continue;
      const uint16_t first = GranuleOf(page, DataBegin(page));
      page.first_free = first;
      if (OpenHole(page, bytes, alignment)) {
        pages->Remove(page);
        return true;
      }
      page.first_free = first;
    }
  }
  return false;
}

// Holes.

void MixedHeap::MakeHole(Page& page, char* begin, size_t bytes) {
  if (bytes == 0) return;
  uint8_t* entry = MapAt(page, begin);
  if (bytes >= kMinSized) {
    MarkSized(entry, kHole, bytes);
  } else {
    entry[0] = entry[bytes / kGranule - 1] = kShortHole;
  }
  page.first_free = std::min(page.first_free, GranuleOf(page, begin));
  page.used = static_cast<uint16_t>(page.used - bytes / kGranule);
  hole_bytes_ += bytes;
}

// `counted` says that the block has come from a list, and so counts as freed already.
void MixedHeap::FreeEntry(Page& page, char* entry, bool counted) {
  const uint8_t* code = MapAt(page, entry);
  if (IsHole(code)) ReportInvalidFree(entry, arena());
  if (!counted) {
    const size_t usable = UsableBytes(code);
    returned_ += usable;
    traffic_ += usable;
    shard().freed += usable;
    if (*code == kBigBlock) frees_big_blocks_.set(true);
  }
  MakeHole(page, entry, Footprint(code));
}

void MixedHeap::File(Page& page) {
  if (page.used == 0) {
    hole_bytes_ -= HoleBytes(page);
    --page_count_;
    Shrink(page.size);
    return slot().chunks.Give(page, ChunkBytes(page));
  }
  page.full = page.first_free == page.carved || HoleBytes(page) < kRoomy;
  (page.full ? full_ : roomy_).Push(page);
}

void MixedHeap::Refile(Page& page) {
  if (&page == window_page_ || (page.used != 0 && page.full == (HoleBytes(page) < kRoomy))) return;
  (page.full ? full_ : roomy_).Remove(page);
  File(page);
}

void MixedHeap::Free(Page& page, void* entry) {
  // FreeFast sends here a block that is the newest on its list already.
  const size_t code = *MapAt(page, entry);
  if (lists_ != nullptr && code < kClassCount && lists_->heads[code] == entry) {
    ReportInvalidFree(entry, arena());
  }
  FreeEntry(page, static_cast<char*>(entry), /*counted=*/false);
  Refile(page);
  Activate();
}

void MixedHeap::Collect(Page& page, RemoteFrees frees) {
  const size_t traffic = traffic_;
  for (FreeBlock* block = frees.first(GranuleAt(page, 0)); block != nullptr;) {
    FreeEntry(page, reinterpret_cast<char*>(std::exchange(block, block->next)), /*counted=*/false);
  }
  traffic_ += (kRemoteWeight - 1) * (traffic_ - traffic);
  Refile(page);
}

bool MixedHeap::ResizeAtWindow(Page& page, void* block, size_t size) {
  uint8_t* entry = MapAt(page, block);
  Window& window = shard().window;
  auto* begin = static_cast<char*>(block);
  const size_t old_bytes = Footprint(entry);
  const size_t bytes = RoundUp(size, kGranule);
  if (&page != window_page_ || begin + old_bytes != window.cursor || bytes < old_bytes ||
      bytes > static_cast<size_t>(window.end - begin)) {
    return false;
  }
  MarkSized(entry, kBigBlock, bytes);
  window.cursor = begin + bytes;
  window.handed_out.add(bytes - old_bytes);
  return true;
}

// The lists.

void MixedHeap::SetLists(FreeLists* lists) {
  shard().lists = lists_ = lists;
  ForEachPage([lists](Page& page) { page.lists = lists; });
}

void MixedHeap::ConsiderLists() {
  if (lists_ != nullptr || (!arena().short_lived && ++frees_without_lists_ <= kFreesForLists))
    return;
  frees_without_lists_ = 0;
  constexpr size_t kBytes = RoundUp(sizeof(FreeLists), kGranule);
  // Near a limit, every byte is better spent on blocks.
  if (Headroom(arena()) < 64 * kBytes || !MakeWindowFit(kBytes, kGranule, /*may_grow=*/true))
    return;
  auto* lists = new (TakeSizedFromWindow(shard().window, kRecord, kBytes)) FreeLists{};
  lists->budget.set(lists->granted = kSettleBytes);
  SetLists(lists);
  Activate();
}

void MixedHeap::DropLists() {
  if (lists_ == nullptr) return;
  Sweep();
  FreeLists* lists = lists_;
  SetLists(nullptr);
  Free(PageAround(lists), lists);
}

void MixedHeap::CountListed() {
  const auto bytes = static_cast<size_t>(lists_->granted - lists_->budget.get());
  lists_->granted = lists_->budget.get();
  returned_ += bytes;
  traffic_ += bytes;
  shard().freed += bytes;
}

void MixedHeap::Settle() {
  if (lists_ == nullptr) return;
  CountListed();
  lists_->budget.set(lists_->granted = kSettleBytes);
  const size_t handed_out = shard().window.handed_out.get();
  const bool only_freeing =
      handed_out - std::exchange(lists_->handed_out_then, handed_out) < kSettleBytes / 4;
  const bool wasteful = held() > 2 * kToleratedWaste && only_freeing;
  // A busy shard allocates from its bins. Otherwise, sweeping early finds the blocks still cached.
  if ((shard().bins != nullptr && !filling_holes_) || wasteful ||
      held() - hole_bytes_ > 2 * InUse() + kToleratedWaste) {
    Sweep();
  }
  Activate();
}

void MixedHeap::Sweep() {
  CountListed();
  for (FreeBlock*& head : lists_->heads) {
    while (head != nullptr) {
      Page& page = PageAround(head);
      FreeEntry(page, reinterpret_cast<char*>(std::exchange(head, head->next)), /*counted=*/true);
      Refile(page);
    }
  }
}

void MixedHeap::FlushCaches() {
  if (lists_ != nullptr) {
    Sweep();
    lists_->budget.set(lists_->granted = 0);  // The next free settles, which activates the heap.
    if (InUse() == 0) DropLists();
  }
  const Window& window = shard().window;
  if (window_page_ != nullptr && window.cursor + window_page_->used * kGranule == window.end) {
    CloseWindow();  // It is all that keeps the page.
  }
}

bool MixedHeap::Tidy(Effort /*effort*/) { return false; }

// Merging and ending.

void MixedHeap::LeaveShard() {
  CloseWindow();
  if (lists_ != nullptr) CountListed();
  returned_ -= shard().window.handed_out.get();
  shard().window.handed_out.set(0);
}

void MixedHeap::TakePage(Page& page, MixedHeap& from) {
  (page.full ? from.full_ : from.roomy_).Remove(page);
  from.hole_bytes_ -= HoleBytes(page);
  --from.page_count_;
  Claim(page);
  page.lists = lists_;
  hole_bytes_ += HoleBytes(page);
  ++page_count_;
  File(page);
}

// The other heap has left its shard.
void MixedHeap::TakePagesOf(Heap& other_heap) {
  auto& other = static_cast<MixedHeap&>(other_heap);
  other.ForEachPage([&](Page& page) { TakePage(page, other); });
  returned_ += other.returned_;
  if (other.lists_ != nullptr) Free(PageAround(other.lists_), other.lists_);
  if (hole_bytes_ >= kDefaultPageSize) filling_holes_ = true;
}

// The orphan stays, with the pages that its shard's records are in.
bool MixedHeap::Adopt(Heap& orphan_heap) {
  auto& orphan = static_cast<MixedHeap&>(orphan_heap);
  orphan.DropLists();
  orphan.CloseWindow();
  bool adopted = false;
  orphan.ForEachPage([&](Page& page) {
    if (page.has_shard) return;
    size_t in_use = 0;
    for (char* at = DataBegin(page); at < DataEnd(page); at += Footprint(MapAt(page, at))) {
      in_use += UsableBytes(MapAt(page, at));
    }
    orphan.returned_ += in_use;
    returned_ -= in_use;
    orphan.set_held(orphan.held() - page.size);
    set_held(held() + page.size);
    TakePage(page, orphan);
    adopted = true;
  });
  return adopted;
}

void MixedHeap::ReleasePages() {
  if (page_count_ == 0 && is_record()) {  // Another heap has absorbed it, and has its page.
    Page& page = PageAround(this);
    return static_cast<MixedHeap*>(page.heap)->Free(page, this);
  }
  ChunkCache& cache = slot().chunks;
  ForEachPage([&cache](Page& page) { cache.Give(page, ChunkBytes(page)); });
}

void MixedHeap::ReleaseAllBut(const Page& kept) {
  Deactivate();
  if (has_one_page()) return;
  Shrink(held() - kept.size);
  ChunkCache& cache = slot().chunks;
  ForEachPage([&](Page& page) {
    if (&page != &kept) cache.Give(page, ChunkBytes(page));
  });
}

// Reports.

void MixedHeap::Measure(Usage& usage) const {
  usage.in_use += InUse();
  if (lists_ != nullptr) usage.freed += static_cast<size_t>(lists_->granted - lists_->budget.get());
  usage.small_pages += page_count_;
}

void MixedHeap::Describe(Census& census) {
  const Window& window = shard().window;
  std::array<uint16_t, kClassCount> counts{};
  std::array<uint8_t, kClassCount> seen;  // A small page has few classes.
  ForEachPage([&](const Page& page) {
    size_t classes = 0;
    size_t big = 0;
    for (const char* at = DataBegin(page); at < DataEnd(page);) {
      if (at == window.cursor && at != window.end) {
        at = window.end;
        continue;
      }
      const uint8_t* entry = MapAt(page, at);
      at += Footprint(entry);
      const size_t c = ClassAt(entry);
      if (c != 0 && counts[c]++ == 0) seen[classes++] = static_cast<uint8_t>(c);
      if (*entry == kBigBlock) big += Footprint(entry);
    }
    for (const uint8_t c : std::span(seen).first(classes)) {
      const size_t count = std::exchange(counts[c], 0);
      census.SmallBlocks(kClassSizes[c], count, count, 1);
    }
    if (big != 0) census.LargePage(big, big, 0, 0);
  });
  for (size_t c = kFirstClass; lists_ != nullptr && c < kClassCount; ++c) {
    size_t listed = 0;
    for (const FreeBlock* block = lists_->heads[c]; block != nullptr; block = block->next) ++listed;
    if (listed != 0) census.SmallBlocks(kClassSizes[c], 0 - listed, 0, 0);
  }
}

void MixedHeap::ForEachLiveBlock(Page& page, BlockVisitor visit) const {
  const Window& window = shard().window;
  for (const char* at = DataBegin(page); at < DataEnd(page);) {
    if (at == window.cursor && at != window.end) {
      at = window.end;
      continue;
    }
    if (const size_t size = UsableBytes(MapAt(page, at))) visit(at, size, nullptr);
    at += Footprint(MapAt(page, at));
  }
}

}  // namespace coppice::internal
