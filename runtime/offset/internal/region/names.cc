#include "runtime/offset/internal/region/names.h"

#include <bit>
#include <new>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "runtime/internal/fnv.h"
#include "runtime/internal/tsan.h"

namespace coppice::offset_internal {
namespace {

// A link is a sealed word. Its low bits are an entry's offset in cells, or 0. The rest counts how
// often `DropClearedNames` has emptied it, so that a slow caller cannot empty it a second time.
constexpr uint64_t kLinkOffsets = uint64_t{1} << 43;

// Names with different hashes part within 32 levels, so a path this long is a loop.
constexpr int kMaxDepth = 1000;

// A block holds the object, then this, then the name. Only the links ever change.
struct Entry {
  uint64_t links[4];
  uint64_t size;
  uint32_t alignment;
  uint32_t name_size;
  uint64_t check;

  std::string_view name() const { return {reinterpret_cast<const char*>(this + 1), name_size}; }
  uint64_t CheckAt(uint64_t offset) const {
    return Seal(Seal(Seal(internal::Fnv1a(name()) + offset) + size) + alignment);
  }
};

uint64_t OffsetIn(uint64_t link) { return Unseal(link) % kLinkOffsets * kCellSize; }
uint64_t RoomFor(uint64_t object_size) { return RoundUp(object_size, kCellSize); }

// Null unless the link leads to a sound entry in an allocated block.
Entry* Follow(const Region& region, uint64_t link) {
  const uint64_t offset = OffsetIn(link);
  const uint64_t begin = region.layout().data_offset();
  const uint64_t end = region.data_end();
  if (Unseal(link) > kMaxSealed || offset < begin || offset + sizeof(Entry) > end ||
      !region.IsAllocated(offset, sizeof(Entry))) {
    return nullptr;
  }
  auto* entry = reinterpret_cast<Entry*>(region.base() + offset);
  const bool sound = entry->name_size <= std::min(kMaxNameSize, end - offset - sizeof(Entry)) &&
                     entry->size <= offset - begin && entry->check == entry->CheckAt(offset);
  return sound ? entry : nullptr;
}

bool IsEmpty(uint64_t link) { return Unseal(link) <= kMaxSealed && OffsetIn(link) == 0; }

bool WasCleared(const Region& region, uint64_t first_link) {
  return region.storage().has_notes_in_annex() && Unseal(first_link) <= kMaxSealed &&
         !IsEmpty(first_link) && Follow(region, first_link) == nullptr;
}

// Where a search ended: at an object, or else at an empty link, which had the value `seen`.
struct SearchEnd {
  uint64_t object = 0;
  uint64_t* link = nullptr;
  uint64_t seen = 0;
};

absl::StatusOr<SearchEnd> Search(const Region& region, Notes& notes, const NamedObject& object) {
  uint64_t path = Seal(internal::Fnv1a(object.name));
  uint64_t* link = &notes.names;
  for (int depth = 0; depth < kMaxDepth; ++depth) {
    const uint64_t seen = AtomicAccess::Load(*link);
    internal::tsan::Acquire(&notes.names);
    if (IsEmpty(seen)) return SearchEnd{0, link, seen};
    Entry* const entry = Follow(region, seen);
    if (entry == nullptr) {
      if (depth == 0 && WasCleared(region, seen)) return SearchEnd{0, link, seen};
      break;
    }
    if (entry->name() == object.name) {
      if (entry->size == object.size && entry->alignment == object.alignment) {
        return SearchEnd{OffsetIn(seen) - RoomFor(entry->size)};
      }
      return absl::InvalidArgumentError(absl::StrCat(
          "the object named \"", absl::CHexEscape({object.name.data(), object.name.size()}),
          "\" has another type: its size is ", entry->size, " and its alignment ", entry->alignment,
          ", not ", object.size, " and ", object.alignment));
    }
    path = std::rotl(path, 2);
    link = &entry->links[path % 4];
  }
  return absl::DataLossError("the offset arena's table of names is damaged");
}

}  // namespace

absl::StatusOr<uint64_t> FindNamed(const Region& region, const NamedObject& object) {
  if (object.name.size() > kMaxNameSize) {
    return absl::InvalidArgumentError(
        absl::StrCat("a name may have ", kMaxNameSize, " bytes, not ", object.name.size()));
  }
  Notes* const notes = region.storage().notes();
  if (notes == nullptr) return 0;
  const absl::StatusOr<SearchEnd> end = Search(region, *notes, object);
  if (!end.ok()) return end.status();
  return end->object;
}

absl::StatusOr<uint64_t> FindOrBuildNamed(Region& region, const NamedObject& object,
                                          absl::FunctionRef<void(void*)> build) {
  absl::StatusOr<uint64_t> found = FindNamed(region, object);
  if (!found.ok() || *found != 0) return found;
  if (region.read_only()) return ReadOnlyError();
  const absl::StatusOr<Notes*> notes = region.storage().MakeNotes();
  if (!notes.ok()) return notes.status();
  DropClearedNames(region);

  const uint64_t size = RoomFor(object.size) + sizeof(Entry) + object.name.size();
  absl::StatusOr<uint64_t> block = region.Allocate(size, CellsIn(object.alignment) - 1);
  if (!block.ok()) {
    // The room may have gone to a rival's copy of this very object.
    found = FindNamed(region, object);
    return found.value_or(0) != 0 ? found : block;
  }
  absl::Cleanup free_block = [&] { region.Free(*block, size); };
  build(region.base() + *block);
  const uint64_t offset = *block + RoomFor(object.size);
  auto* entry = new (region.base() + offset) Entry{{},
                                                   object.size,
                                                   static_cast<uint32_t>(object.alignment),
                                                   static_cast<uint32_t>(object.name.size()),
                                                   0};
  object.name.copy(reinterpret_cast<char*>(entry + 1), object.name.size());
  entry->check = entry->CheckAt(offset);
  internal::tsan::Release(&(*notes)->names);

  while (true) {
    const absl::StatusOr<SearchEnd> end = Search(region, **notes, object);
    if (!end.ok()) return end.status();
    if (end->object != 0) return end->object;
    const uint64_t link = Unseal(end->seen) / kLinkOffsets * kLinkOffsets + offset / kCellSize;
    if (AtomicAccess::Replace(*end->link, end->seen, Seal(link))) break;
  }
  std::move(free_block).Cancel();
  return block;
}

void DropClearedNames(Region& region) {
  Notes* const notes = region.read_only() ? nullptr : region.storage().notes();
  if (notes == nullptr) return;
  const uint64_t seen = AtomicAccess::Load(notes->names);
  if (!WasCleared(region, seen)) return;
  const uint64_t emptied = (Unseal(seen) / kLinkOffsets + 1) * kLinkOffsets & kMaxSealed;
  AtomicAccess::Replace(notes->names, seen, Seal(emptied));
}

}  // namespace coppice::offset_internal
