// Maps any address to what the runtime keeps there: one tag and one descriptor for each unit, in
// guarded leaves that cover 4 GiB each and are never unmapped. Addresses have 48 bits.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_PAGE_MAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_PAGE_MAP_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

// A marker in the low 16 bits and a payload above. For a size-class page the marker is the owning
// slot and the payload its bin, so one load tells Free both whose the block is and where it goes.
class Tag {
 public:
  static constexpr uint16_t kNone = 0;
  static constexpr uint16_t kPage = 0x4001;     // Payload: the Page.
  static constexpr uint16_t kChecked = 0x4002;  // Payload: the CheckedPage.
  // Chunks. The payload is the first one; the marker also has those bits of an address that tell a
  // unit's chunks apart.
  static constexpr uint16_t kChunks = 0x8000;
  static constexpr uint16_t kChunkBits = 0x3800;

  constexpr Tag() = default;
  constexpr Tag(uint16_t marker, uint64_t payload) : bits_(payload << 16 | marker) {}
  Tag(uint16_t marker, const void* payload) : Tag(marker, Address(payload)) {}

  uint16_t marker() const { return static_cast<uint16_t>(bits_); }
  uint64_t payload() const { return bits_ >> 16; }
  template <typename T>
  T* pointer() const {
    return reinterpret_cast<T*>(payload());
  }
  bool is_chunks() const { return marker() >= kChunks; }
  Page& ChunkOf(const void* address) const {
    return *reinterpret_cast<Page*>(payload() + (Address(address) & bits_ & kChunkBits));
  }

 private:
  uint64_t bits_ = 0;
};

// Tags need no ordering: one is set before its blocks are handed out, and whoever holds a block
// got it through the program's own synchronization. A merge or an adoption changes a live tag,
// and then the old value and the new both tell another thread that the block is not its own.
struct PageMapLeaf {
  static constexpr size_t kUnits = size_t{1} << (32 - kUnitShift);
  Relaxed<Tag> tags[kUnits];
  Page pages[kUnits];
  // For each 2 MiB: whether the kernel has been asked for a huge page there.
  std::atomic<bool> huge[kUnits * kUnit / kHugePage];
};

// Release and acquire: a leaf is mapped before its address is seen.
extern std::atomic<PageMapLeaf*> page_map[size_t{1} << 16];

inline PageMapLeaf* LeafOf(const void* address) {
  return page_map[static_cast<uint16_t>(Address(address) >> 32)].load(std::memory_order_acquire);
}
inline size_t IndexInLeaf(const void* address) {
  return static_cast<uint32_t>(Address(address)) >> kUnitShift;
}

// Safe for any address.
inline Tag TagOf(const void* address) {
  const PageMapLeaf* leaf = LeafOf(address);
  if (leaf == nullptr) [[unlikely]] {
    return Tag();
  }
  return leaf->tags[IndexInLeaf(address)].get();
}

// The descriptor of the unit at an address that CoverInPageMap has seen.
inline Page& UnitAt(const void* address) { return LeafOf(address)->pages[IndexInLeaf(address)]; }

// The page that contains `address`, or null if none does.
inline Page* PageOf(const void* address, Tag tag) {
  if (tag.is_chunks()) {
    Page& chunk = tag.ChunkOf(address);
    return chunk.kind == PageKind::kMixed ? &chunk : nullptr;
  }
  switch (tag.marker()) {
    case Tag::kNone:
      return nullptr;
    case Tag::kPage:
    case Tag::kChecked:
      return tag.pointer<Page>();
    default:
      return &UnitAt(address);
  }
}
inline Page* PageOf(const void* address) { return PageOf(address, TagOf(address)); }

// Makes room for a range's tags and descriptors. False if the OS has no memory for that.
bool CoverInPageMap(const char* base, size_t bytes);

// Leaves set aside for a range whose place is not yet known, so that covering it cannot fail.
class SpareLeaves {
 public:
  SpareLeaves() = default;
  SpareLeaves(const SpareLeaves&) = delete;
  SpareLeaves& operator=(const SpareLeaves&) = delete;
  ~SpareLeaves();

  bool ReserveFor(size_t bytes);
  // As CoverInPageMap, with the spare leaves first.
  bool Cover(const char* base, size_t bytes);

 private:
  List<Page> leaves_;  // Each by its first descriptor.
};

// For every unit that the range overlaps.
inline void SetTags(const char* base, size_t bytes, Tag tag) {
  for (const char* unit = AlignDown(base, kUnit); unit < base + bytes; unit += kUnit) {
    LeafOf(unit)->tags[IndexInLeaf(unit)].set(tag);
  }
}

// Returns to the OS the map's memory for a range that nothing uses.
void PurgePageMap(const char* base, size_t bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_PAGE_MAP_H_
