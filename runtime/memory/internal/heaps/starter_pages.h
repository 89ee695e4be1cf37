// Starter pages serve young arenas, arenas close to a limit, and the runtime's own records.
//
// A starter page is a chunk: a Page, a map with one byte for each 16-byte granule, then blocks of
// mixed sizes. The byte of a block's first granule holds its size class, and every byte of a hole
// is 0, so neighbouring holes are one. The shard's window is a hole that is being bumped through;
// its map bytes mean nothing, which is why a new page needs no clearing.
//
// Unless it says otherwise, a function needs the lock of the shard's slot.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_STARTER_PAGES_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_STARTER_PAGES_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/pages/chunk_pool.h"
#include "runtime/memory/internal/slots/fast_path.h"
#include "runtime/memory/internal/state/census.h"
#include "runtime/memory/internal/state/shard.h"

namespace coppice::internal {

// A shard is busy, and moves to size-class pages, after this many starter pages or frees.
inline constexpr uint8_t kBusyAfterPages = 6;
inline constexpr uint16_t kBusyAfterFrees = 256;

// Map codes from kClassCount up are records, which do not count as in use.
inline constexpr size_t kMaxRecord = (256 - kClassCount) * kGranule;
constexpr size_t RecordCode(size_t bytes) { return kClassCount + (bytes - 1) / kGranule; }

constexpr size_t StarterDataOffset(size_t chunk_bytes) {
  return sizeof(Page) + chunk_bytes / kGranule;
}

// In a starter page `size` is the bytes charged for it, `used` the granules that are not holes,
// `carved` the granule where its data ends, and `size_class` the chunk's order.
inline size_t ChunkBytes(const Page& page) { return kMinChunk << page.size_class; }
inline char* DataBegin(const Page& page) { return page.base + StarterDataOffset(ChunkBytes(page)); }
inline char* DataEnd(const Page& page) { return page.base + page.carved * kGranule; }
inline uintptr_t BiasedMap(const Page& page) {
  return Address(&page) + sizeof(Page) - Address(&page) / kGranule;
}
inline uint8_t* MapAt(const Page& page, const void* granule) {
  return reinterpret_cast<uint8_t*>(BiasedMap(page) + Address(granule) / kGranule);
}

// What the shard's starter pages name as theirs, and the way back.
inline Shard& LabelOf(Shard& shard) { return shard.partner != nullptr ? *shard.partner : shard; }
inline Shard& ShardOf(const Page& page) {
  return page.shard->is_stand_in ? *page.shard->partner : *page.shard;
}

// Makes a chunk the shard's window page, with a record of `reserved` bytes, if any, already at its
// start. The window has at most `charged` bytes.
[[gnu::always_inline]] inline void OpenStarterPage(Shard& shard, Page& page, size_t chunk_bytes,
                                                   size_t reserved, size_t charged) {
  page.shard = &LabelOf(shard);
  shard.starter_held += charged;
  ++shard.starter_pages;
  if (shard.starter_pages_taken < kBusyAfterPages) ++shard.starter_pages_taken;
  char* base = reinterpret_cast<char*>(&page);
  const size_t begin = StarterDataOffset(chunk_bytes);
  const size_t end = charged == chunk_bytes
                         ? chunk_bytes
                         : std::min(chunk_bytes, RoundDown(begin + reserved + charged, kGranule));
  page.base = base;
  page.size = static_cast<uint32_t>(charged);
  page.kind = PageKind::kStarter;
  page.size_class = static_cast<uint8_t>(ChunkOrder(chunk_bytes));
  page.used = static_cast<uint16_t>((end - begin) / kGranule);
  page.carved = static_cast<uint16_t>(end / kGranule);
  shard.window_page = &page;
  shard.window.end = base + end;
  shard.window.map = BiasedMap(page);
  if (reserved != 0)
    base[sizeof(Page) + begin / kGranule] = static_cast<char>(RecordCode(reserved));
  page.slot.set(shard.slot);
  page.remote.store(0, std::memory_order_relaxed);
  shard.window.cursor.store(base + begin + reserved, std::memory_order_release);
}

// Makes the window fit `bytes` at `alignment`, from a hole or, if `may_grow`, a new page. Only the
// slot's thread may call.
bool MakeWindowFit(Shard& shard, size_t bytes, size_t alignment, bool may_grow);
// Needs MayTouchCaches, or an arena in which nobody allocates.
void CloseWindow(Shard& shard);

// Frees a list of blocks or records of one page.
void FreeStarterBlocks(Page& page, FreeBlock* blocks);
// Needs no lock.
inline size_t StarterBlockSize(const Page& page, const void* block) {
  const uint8_t code = *MapAt(page, block);
  return code < kClassCount ? kClassSizes[code] : 0;
}

// Moves the pages of `from`, whose window is closed, to another shard of the same slot. It costs
// for the pages of the smaller. `from` may be left as a stand-in, and must then not be freed.
void MoveStarterPages(Shard& from, Shard& to);
// Lets a shard that has inherited pages use their holes before it grows.
void CreditHoles(Shard& shard, const Shard& inherited);
// Releases every page but `keep`, without accounting. The shard may live in one of them.
void ReleaseStarterPages(Shard& shard, ChunkCache& cache, const Page* keep);

void MeasureStarterPages(const Shard& shard, Usage& usage);
void DescribeStarterPages(const Shard& shard, Census& census);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_STARTER_PAGES_H_
