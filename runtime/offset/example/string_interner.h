// A set of strings in a file, which any number of processes fill at once and reopen later.
//
// It shows the usual way to build on an OffsetArena: fill a block while nobody can reach it, then
// publish its offset with one atomic swap. A process that is killed leaks that block at worst.

#ifndef COPPICE_RUNTIME_OFFSET_EXAMPLE_STRING_INTERNER_H_
#define COPPICE_RUNTIME_OFFSET_EXAMPLE_STRING_INTERNER_H_

#include <atomic>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "runtime/offset/offset_arena.h"

namespace coppice {

// Any thread may call any method.
class StringInterner {
 public:
  // Opens the file, or makes it with `capacity` bytes.
  static absl::StatusOr<StringInterner> Open(const std::string& path, uint64_t capacity);

  // Returns a number that is the same for equal strings, in every process, for good.
  absl::StatusOr<uint64_t> Intern(std::string_view text);

  // The string for a number from `Intern`.
  absl::StatusOr<std::string_view> Text(uint64_t id) const;

 private:
  // The text follows. An entry never changes once it is published.
  struct Entry {
    Offset<Entry> next;
    uint64_t size;
  };
  using Bucket = std::atomic<Offset<Entry>>;

  // The buckets follow.
  struct Table {
    uint64_t magic;
    uint64_t bucket_count;
  };

  StringInterner(OffsetArena arena, Bucket* buckets, uint64_t bucket_count)
      : arena_(std::move(arena)), buckets_(buckets), bucket_count_(bucket_count) {}

  static absl::Status AddTable(OffsetArena& arena);

  // Searches the chain from `first`. Null if the text is not there.
  absl::StatusOr<Offset<Entry>> Find(Offset<Entry> first, std::string_view text) const;

  OffsetArena arena_;
  Bucket* buckets_;
  uint64_t bucket_count_;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_OFFSET_EXAMPLE_STRING_INTERNER_H_
