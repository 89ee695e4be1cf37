// The layout of a mixed page: a chunk with a Page, a map with one byte for each 16-byte granule,
// then blocks of any sizes.
//
// The page is a sequence of entries, each described by the map at its first granule: a block, one
// of the runtime's records, or a hole. The other bytes of the map mean nothing, nor do those of the
// shard's window, which is why a new page needs no clearing.
//
// In its Page, `size` is the bytes charged for it and `size_class` the chunk's order. In granules,
// `used` is what is not holes, `carved` where the entries end, and `first_free` the entry where the
// next search for a hole starts.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_PAGE_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "runtime/memory/internal/base/size_class.h"
#include "runtime/memory/internal/pages/chunk_pool.h"
#include "runtime/memory/internal/slots/fast_path.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

// An entry's first byte in the map. Any lower value is the size class of a block.
enum MapCode : uint8_t {
  kShortHole = kClassCount,  // One granule.
  kSampledBlock,             // The heap profile has it. The next byte is its size class.
  // For these, the next two bytes count the granules, of which there are at least kMinSized.
  kHole,
  kRecord,  // The runtime's own, which does not count as in use.
  kBigBlock,
};
inline constexpr size_t kMinSized = 3 * kGranule;

constexpr size_t MixedDataOffset(size_t chunk_bytes) {
  return sizeof(Page) + chunk_bytes / kGranule;
}

inline size_t ChunkBytes(const Page& page) { return kMinChunk << page.size_class; }
inline char* GranuleAt(const Page& page, size_t granule) {
  return reinterpret_cast<char*>(Address(&page) + granule * kGranule);
}
inline uint16_t GranuleOf(const Page& page, const void* address) {
  return static_cast<uint16_t>((Address(address) - Address(&page)) / kGranule);
}
inline char* DataBegin(const Page& page) {
  return GranuleAt(page, MixedDataOffset(ChunkBytes(page)) / kGranule);
}
inline char* DataEnd(const Page& page) { return GranuleAt(page, page.carved); }
inline size_t HoleBytes(const Page& page) {
  return static_cast<size_t>(DataEnd(page) - DataBegin(page)) - page.used * kGranule;
}

inline uintptr_t BiasedMap(const Page& page) {
  return Address(&page) + sizeof(Page) - Address(&page) / kGranule;
}
inline uint8_t* MapAt(const Page& page, const void* granule) {
  return reinterpret_cast<uint8_t*>(BiasedMap(page) + Address(granule) / kGranule);
}

inline void MarkSized(uint8_t* entry, MapCode code, size_t bytes) {
  const auto granules = static_cast<uint16_t>(bytes / kGranule);
  entry[0] = code;
  std::memcpy(entry + 1, &granules, sizeof granules);
}

inline bool IsHole(const uint8_t* entry) { return *entry == kShortHole || *entry == kHole; }

// 0 if the entry is no small block.
inline size_t ClassAt(const uint8_t* entry) {
  if (*entry < kClassCount) return *entry;
  return *entry == kSampledBlock ? entry[1] : 0;
}

// The bytes of the page that an entry covers.
inline size_t Footprint(const uint8_t* entry) {
  if (*entry < kClassCount) return RoundUp(kClassSizes[*entry], kGranule);
  if (*entry == kShortHole) return kGranule;
  if (*entry == kSampledBlock) return std::max(RoundUp(kClassSizes[entry[1]], kGranule), kMinSized);
  uint16_t granules = 0;
  std::memcpy(&granules, entry + 1, sizeof granules);
  return granules * kGranule;
}

// 0 if the entry is no block. A live block's holder may ask without a lock.
inline size_t UsableBytes(const uint8_t* entry) {
  return *entry == kBigBlock ? Footprint(entry) : kClassSizes[ClassAt(entry)];
}

// Takes an entry of `bytes`, a multiple of kGranule and at least kMinSized, as TakeFromWindow does.
inline void* TakeSizedFromWindow(Window& window, MapCode code, size_t bytes) {
  char* block = window.cursor;
  if (bytes > static_cast<size_t>(window.end - block)) return nullptr;
  window.cursor = block + bytes;
  MarkSized(reinterpret_cast<uint8_t*>(window.map + Address(block) / kGranule), code, bytes);
  if (code == kBigBlock) window.handed_out.add(bytes);
  return block;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_MIXED_PAGE_H_
