#include "runtime/offset/example/string_interner.h"

#include <memory>

#include "absl/cleanup/cleanup.h"
#include "runtime/internal/fnv.h"

namespace coppice {
namespace {

constexpr uint64_t kTableMagic = 0x314E5245544E49;  // "INTERN1"
constexpr uint64_t kCapacityPerBucket = 128;

absl::Status Damaged() { return absl::DataLossError("not a sound string table"); }

}  // namespace

absl::StatusOr<StringInterner> StringInterner::Open(const std::string& path, uint64_t capacity) {
  absl::StatusOr<OffsetArena> arena = OffsetArena::OpenOrCreateFile(path, {.capacity = capacity});
  if (!arena.ok()) return arena.status();
  // The creator may be slow, or dead, so anybody who finds no table makes one.
  if (arena->root() == 0) {
    if (absl::Status status = AddTable(*arena); !status.ok()) return status;
  }
  const Table* table = arena->At(Offset<Table>(arena->root()));
  if (table == nullptr || table->magic != kTableMagic || table->bucket_count == 0 ||
      table->bucket_count > arena->capacity()) {
    return Damaged();
  }
  void* buckets = arena->At(arena->root() + sizeof(Table), table->bucket_count * sizeof(Bucket));
  if (buckets == nullptr) return Damaged();
  return StringInterner(*arena, static_cast<Bucket*>(buckets), table->bucket_count);
}

absl::Status StringInterner::AddTable(OffsetArena& arena) {
  const uint64_t bucket_count = arena.capacity() / kCapacityPerBucket + 1;
  const uint64_t size = sizeof(Table) + bucket_count * sizeof(Bucket);
  const absl::StatusOr<uint64_t> offset = arena.Allocate(size);
  if (!offset.ok()) return arena.root() != 0 ? absl::OkStatus() : offset.status();
  Table* table = new (arena.At(*offset)) Table{kTableMagic, bucket_count};
  std::uninitialized_value_construct_n(reinterpret_cast<Bucket*>(table + 1), bucket_count);
  const absl::StatusOr<bool> won = arena.CompareAndSetRoot(0, *offset);
  if (!won.value_or(false)) arena.Free(*offset, size);
  return won.status();
}

absl::StatusOr<uint64_t> StringInterner::Intern(std::string_view text) {
  // The file depends on the hash, so it cannot be one that differs between runs.
  Bucket& bucket = buckets_[internal::Fnv1a(text) % bucket_count_];
  const uint64_t size = sizeof(Entry) + text.size();
  uint64_t draft = 0;
  absl::Cleanup free_draft = [&] { arena_.Free(draft, size); };
  for (Offset<Entry> first = bucket.load();;) {
    const absl::StatusOr<Offset<Entry>> found = Find(first, text);
    if (!found.ok()) return found.status();
    if (*found) return found->value();
    if (draft == 0) {
      const absl::StatusOr<uint64_t> offset = arena_.Allocate(size);
      if (!offset.ok()) return offset.status();
      draft = *offset;
      text.copy(static_cast<char*>(arena_.At(draft + sizeof(Entry))), text.size());
    }
    new (arena_.At(draft)) Entry{first, text.size()};
    if (bucket.compare_exchange_strong(first, Offset<Entry>(draft))) break;
  }
  std::move(free_draft).Cancel();
  return draft;
}

absl::StatusOr<std::string_view> StringInterner::Text(uint64_t id) const {
  const Entry* entry = arena_.At(Offset<Entry>(id));
  const void* text = entry == nullptr ? nullptr : arena_.At(id + sizeof(Entry), entry->size);
  if (text == nullptr) return Damaged();
  return std::string_view(static_cast<const char*>(text), entry->size);
}

absl::StatusOr<Offset<StringInterner::Entry>> StringInterner::Find(Offset<Entry> first,
                                                                   std::string_view text) const {
  // A chain with more entries than the file has room for is a loop.
  uint64_t room = arena_.capacity() / sizeof(Entry);
  for (Offset<Entry> entry = first; entry; entry = arena_.At(entry)->next) {
    const absl::StatusOr<std::string_view> candidate = Text(entry.value());
    if (!candidate.ok() || room-- == 0) return Damaged();
    if (*candidate == text) return entry;
  }
  return Offset<Entry>();
}

}  // namespace coppice
