// A slab is one mapping, cut into sheets. A sheet serves records of one size until it is empty, and
// can then serve another or be purged. A slab whose sheets are all purged is unmapped.

#include "runtime/memory/internal/pages/metadata_pool.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <mutex>
#include <new>
#include <utility>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {
namespace {

constexpr size_t kSheetBytes = 64 * kKiB;
constexpr size_t kSheetsInSlab = 63;
// The extra sheet's worth holds the Slab, and lets the sheets be aligned.
constexpr size_t kSlabBytes = (kSheetsInSlab + 1) * kSheetBytes;
constexpr uint64_t kEverySheet = (uint64_t{1} << kSheetsInSlab) - 1;

// At the start of its mapping.
struct Slab {
  char* first_sheet() { return AlignUp(this + 1, kSheetBytes); }

  Slab* prev = nullptr;
  Slab* next = nullptr;
  uint64_t untouched = kEverySheet;  // A bit for each sheet that takes no memory.
};

// At the start of its memory.
struct alignas(kCacheLine) Sheet {
  bool IsFull(size_t record_bytes) const {
    return free == nullptr && carved + record_bytes > kSheetBytes;
  }

  Slab* slab;
  Sheet* prev = nullptr;
  Sheet* next = nullptr;
  FreeBlock* free = nullptr;
  size_t carved = sizeof(Sheet);  // Where the part begins that has never been handed out.
  size_t used = 0;                // In records.
};

constinit SpinLock lock;
constinit List<Slab> slabs_with_room;
constinit std::array<List<Sheet>, kMaxMetadata / kCacheLine + 1> sheets_with_room{};  // By size.
constinit List<Sheet> empty_sheets;
constinit size_t empty_count = 0;
constinit size_t idle_count = 0;  // The least that empty_count has been since the last purge.

Sheet* TakeSheet() {
  if (Sheet* sheet = empty_sheets.Pop()) {
    idle_count = std::min(idle_count, --empty_count);
    Slab* slab = sheet->slab;
    return new (sheet) Sheet{slab};
  }
  if (slabs_with_room.empty()) {
    char* mapping = os::MapBetweenGuardPages(kSlabBytes);
    if (mapping == nullptr) return nullptr;
    slabs_with_room.Push(*new (mapping) Slab);
  }
  Slab& slab = *slabs_with_room.first();
  char* memory = slab.first_sheet() + std::countr_zero(slab.untouched) * kSheetBytes;
  slab.untouched &= slab.untouched - 1;
  if (slab.untouched == 0) slabs_with_room.Remove(slab);
  return new (memory) Sheet{&slab};
}

void PurgeEmptySheets(size_t count) {
  for (empty_count -= count; count != 0; --count) {
    Sheet* sheet = empty_sheets.Pop();
    Slab& slab = *sheet->slab;
    if (slab.untouched == 0) slabs_with_room.Push(slab);
    slab.untouched |= uint64_t{1} << (Address(sheet) - Address(slab.first_sheet())) / kSheetBytes;
    if (slab.untouched == kEverySheet) {
      slabs_with_room.Remove(slab);
      const size_t guard = os::PageSize();
      if (os::Unmap(reinterpret_cast<char*>(&slab) - guard, kSlabBytes + 2 * guard)) continue;
      slabs_with_room.Push(slab);
    }
    os::Purge(sheet, kSheetBytes);
  }
  idle_count = empty_count;
}

}  // namespace

void* TakeMetadata(size_t bytes) {
  bytes = RoundUp(bytes, kCacheLine);
  std::lock_guard guard(lock);
  List<Sheet>& sheets = sheets_with_room[bytes / kCacheLine];
  if (sheets.empty()) {
    Sheet* fresh = TakeSheet();
    if (fresh == nullptr) return nullptr;
    sheets.Push(*fresh);
  }
  Sheet& sheet = *sheets.first();
  void* record = sheet.free;
  if (record != nullptr) {
    sheet.free = sheet.free->next;
  } else {
    record = reinterpret_cast<char*>(&sheet) + std::exchange(sheet.carved, sheet.carved + bytes);
  }
  ++sheet.used;
  if (sheet.IsFull(bytes)) sheets.Remove(sheet);
  return record;
}

void GiveMetadata(void* memory, size_t bytes) {
  bytes = RoundUp(bytes, kCacheLine);
  std::lock_guard guard(lock);
  List<Sheet>& sheets = sheets_with_room[bytes / kCacheLine];
  auto& sheet = *reinterpret_cast<Sheet*>(AlignDown(memory, kSheetBytes));
  if (sheet.IsFull(bytes)) sheets.Push(sheet);
  sheet.free = new (memory) FreeBlock{sheet.free};
  if (--sheet.used == 0) {
    sheets.Remove(sheet);
    empty_sheets.Push(sheet);
    ++empty_count;
  }
}

void PurgeIdleMetadata() {
  std::lock_guard guard(lock);
  PurgeEmptySheets(idle_count);
}

void PurgeAllMetadata() {
  std::lock_guard guard(lock);
  PurgeEmptySheets(empty_count);
}

SpinLock& MetadataPoolLock() { return lock; }

}  // namespace coppice::internal
