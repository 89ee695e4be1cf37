#include "runtime/memory/internal/heaps/starter_pages.h"

#include <bit>
#include <bitset>
#include <cstring>
#include <new>
#include <utility>

#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// Bounds the search for a hole.
constexpr int kPagesToSearch = 4;
// A merge looks at no more pages than this, or than the heir has, so that blocks which are handed
// up a long chain do not cost anew at each step.
constexpr uint32_t kFewPages = 32;

size_t Footprint(uint8_t code) {
  return code < kClassCount ? RoundUp(kClassSizes[code], kGranule)
                            : (code - kClassCount + 1) * kGranule;
}

size_t HoleBytes(const Page& page) {
  return static_cast<size_t>(DataEnd(page) - DataBegin(page)) - page.used * kGranule;
}

void MakeHole(Page& page, char* begin, size_t bytes) {
  std::memset(MapAt(page, begin), 0, bytes / kGranule);
  page.used = static_cast<uint16_t>(page.used - bytes / kGranule);
}

// Lists a page that is on no list, or releases it if it is empty.
void File(Shard& shard, Page& page, bool full) {
  if (page.used == 0) {
    shard.starter_held -= page.size;
    --shard.starter_pages;
    Relinquish(*shard.arena, page.size);
    slots[shard.slot].chunks.Give(page, ChunkBytes(page));
    return;
  }
  page.full = full;
  (full ? shard.full_pages : shard.roomy_pages).Push(page);
}

// Moves the cursor to a multiple of `alignment`, if `bytes` fit from there.
bool AlignWindow(Shard& shard, size_t bytes, size_t alignment) {
  char* cursor = shard.window.cursor.load(std::memory_order_relaxed);
  char* aligned = AlignUp(cursor, alignment);
  if (Address(aligned) + bytes > Address(shard.window.end)) return false;
  if (aligned != cursor) {
    MakeHole(*shard.window_page, cursor, static_cast<size_t>(aligned - cursor));
    shard.window.cursor.store(aligned, std::memory_order_release);
  }
  return true;
}

// Opens the window on the page's first hole that holds `bytes` at `alignment`.
bool OpenHole(Shard& shard, Page& page, size_t bytes, size_t alignment) {
  if (HoleBytes(page) < bytes) return false;
  for (char *at = DataBegin(page), *end = DataEnd(page); at < end;) {
    if (const uint8_t code = *MapAt(page, at); code != 0) {
      at += Footprint(code);
      continue;
    }
    char* hole = at;
    while (at < end && *MapAt(page, at) == 0) at += kGranule;
    if (AlignUp(hole, alignment) + bytes > at) continue;
    page.used = static_cast<uint16_t>(page.used + static_cast<size_t>(at - hole) / kGranule);
    shard.window_page = &page;
    shard.window.cursor.store(hole, std::memory_order_release);
    shard.window.end = at;
    shard.window.map = BiasedMap(page);
    return true;
  }
  return false;
}

bool OpenAnyHole(Shard& shard, size_t bytes, size_t alignment, int pages_to_search) {
  for (; pages_to_search > 0 && !shard.roomy_pages.empty(); --pages_to_search) {
    Page& page = *shard.roomy_pages.Pop();
    if (OpenHole(shard, page, bytes, alignment)) return true;
    File(shard, page, /*full=*/true);  // Until the next free into it.
  }
  return false;
}

// The last resort before a limit refuses: holes that were too small for some earlier request.
bool OpenForgottenHole(Shard& shard, size_t bytes, size_t alignment) {
  for (List<Page>* pages : {&shard.roomy_pages, &shard.full_pages}) {
    for (Page& page : *pages) {
      if (!OpenHole(shard, page, bytes, alignment)) continue;
      pages->Remove(page);
      return true;
    }
  }
  return false;
}

bool OpenNewPage(Shard& shard, size_t bytes, size_t alignment) {
  size_t least = kMinChunk;
  while (RoundUp(StarterDataOffset(least), alignment) + bytes > least) least *= 2;
  const size_t order = std::min<size_t>(shard.starter_pages_taken, kChunkOrders - 1);
  for (size_t size = std::max(least, kMinChunk << order); size >= least; size /= 2) {
    Page* chunk = nullptr;
    if (Acquire(*shard.arena, size,
                [&] { return (chunk = slots[shard.slot].chunks.Take(size)) != nullptr; })) {
      OpenStarterPage(shard, *chunk, size, 0, size);
      return true;
    }
  }
  return false;
}

void FreeOne(Shard& shard, Page& page, char* block) {
  const uint8_t code = *MapAt(page, block);
  char* cursor = shard.window.cursor.load(std::memory_order_relaxed);
  if (code == 0 || (block >= cursor && block < shard.window.end)) {
    Message()
        .Add("coppice: double or invalid free of %p in arena ", static_cast<void*>(block))
        .AddPath(*shard.arena)
        .Add("\n")
        .Abort();
  }
  if (code < kClassCount) {
    shard.starter_returned += kClassSizes[code];
    shard.freed += kClassSizes[code];
    if (shard.starter_frees < kBusyAfterFrees) ++shard.starter_frees;
  }
  if (block + Footprint(code) == cursor && &page == shard.window_page && shard.slot == this_slot) {
    shard.window.cursor.store(block, std::memory_order_release);
  } else {
    MakeHole(page, block, Footprint(code));
  }
}

template <typename Visit>
void ForEachPage(const Shard& shard, Visit visit) {
  if (shard.window_page != nullptr) visit(*shard.window_page);
  for (Page& page : shard.roomy_pages) visit(page);
  for (Page& page : shard.full_pages) visit(page);
}

// Its record is in a page that has been relabelled.
void ReleaseStandIn(Shard* stand_in) {
  if (stand_in == nullptr || stand_in->keep_address.get()) return;
  Page& page = *PageOf(stand_in);
  FreeStarterBlocks(page, new (stand_in) FreeBlock{nullptr});
}

}  // namespace

bool MakeWindowFit(Shard& shard, size_t bytes, size_t alignment, bool may_grow) {
  bytes = RoundUp(bytes, kGranule);
  if (AlignWindow(shard, bytes, alignment)) return true;
  CloseWindow(shard);
  const bool opened = OpenAnyHole(shard, bytes, alignment, kPagesToSearch) ||
                      (may_grow && (OpenNewPage(shard, bytes, alignment) ||
                                    OpenForgottenHole(shard, bytes, alignment)));
  return opened && AlignWindow(shard, bytes, alignment);
}

void CloseWindow(Shard& shard) {
  Page* page = std::exchange(shard.window_page, nullptr);
  if (page == nullptr) return;
  char* cursor = shard.window.cursor.load(std::memory_order_relaxed);
  MakeHole(*page, cursor, static_cast<size_t>(shard.window.end - cursor));
  shard.window.cursor.store(nullptr, std::memory_order_relaxed);
  shard.window.end = nullptr;
  File(shard, *page, HoleBytes(*page) == 0);
}

void FreeStarterBlocks(Page& page, FreeBlock* blocks) {
  Shard& shard = ShardOf(page);
  while (blocks != nullptr) {
    FreeOne(shard, page, reinterpret_cast<char*>(std::exchange(blocks, blocks->next)));
  }
  if (&page != shard.window_page) {
    (page.full ? shard.full_pages : shard.roomy_pages).Remove(page);
    File(shard, page, /*full=*/false);
  }
}

void MoveStarterPages(Shard& from, Shard& to) {
  Shard* unneeded = from.partner;
  if (from.starter_pages > std::max(to.starter_pages, kFewPages)) {
    Shard& stand_in = LabelOf(from);
    unneeded = std::exchange(to.partner, &stand_in);
    stand_in.is_stand_in = true;
    stand_in.partner = &to;
    stand_in.arena = to.arena;
    if (to.window_page != nullptr) to.window_page->shard = &stand_in;
    std::swap(from.roomy_pages, to.roomy_pages);
    std::swap(from.full_pages, to.full_pages);
  }
  ForEachPage(from, [&](Page& page) {
    page.shard = &LabelOf(to);
    File(to, page, page.full);
  });
  from.roomy_pages = from.full_pages = {};
  to.starter_held += std::exchange(from.starter_held, 0);
  to.starter_pages += std::exchange(from.starter_pages, 0);
  to.starter_returned -= from.window.handed_out.get() - from.starter_returned;
  ReleaseStandIn(unneeded);
}

void CreditHoles(Shard& shard, const Shard& inherited) {
  size_t credit = 0;
  uint32_t seen = 0;
  for (const Page& page : inherited.roomy_pages) {
    if (seen++ == kFewPages) {  // Too much credit costs only a look for holes on the slow path.
      credit = inherited.starter_held;
      break;
    }
    credit += HoleBytes(page);
  }
  shard.hole_credit = credit + (&shard == &inherited ? 0 : shard.hole_credit);
}

void ReleaseStarterPages(Shard& shard, ChunkCache& cache, const Page* keep) {
  const List<Page> roomy = shard.roomy_pages;
  const List<Page> full = shard.full_pages;
  const auto release = [&](Page& page) {
    if (&page != keep) cache.Give(page, ChunkBytes(page));
  };
  if (shard.window_page != nullptr) release(*shard.window_page);
  for (Page& page : roomy) release(page);
  for (Page& page : full) release(page);
}

void MeasureStarterPages(const Shard& shard, Usage& usage) {
  usage.in_use += shard.window.handed_out.get() - shard.starter_returned;
  usage.small_pages += shard.starter_pages;
}

void DescribeStarterPages(const Shard& shard, Census& census) {
  const char* cursor = shard.window.cursor.load(std::memory_order_acquire);
  ForEachPage(shard, [&](const Page& page) {
    std::bitset<kClassCount> seen;
    for (const char* at = DataBegin(page); at < DataEnd(page);) {
      if (at >= cursor && at < shard.window.end) {
        at = shard.window.end;
        continue;
      }
      const uint8_t code = *MapAt(page, at);
      at += code == 0 ? kGranule : Footprint(code);
      if (code == 0 || code >= kClassCount) continue;
      census.SmallBlocks(kClassSizes[code], 1, 1, seen[code] ? 0 : 1);
      seen[code] = true;
    }
  });
}

}  // namespace coppice::internal
