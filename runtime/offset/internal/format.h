// The bytes of a region, as docs/offset-format.md describes them: prefix, header, data, index,
// footer. Nothing here may change without a new format version.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_FORMAT_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_FORMAT_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/file.h"
#include "runtime/offset/internal/words.h"
#include "runtime/offset/options.h"

namespace coppice::offset_internal {

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr uint64_t kMaxCapacity = uint64_t{1} << 44;
inline constexpr uint64_t kMaxAlignment = 4096;

// The part of the header that only `Resize` changes, with a single write.
struct Description {
  char magic[8];
  uint32_t version;
  uint32_t recycling;
  uint64_t reserved;
  uint64_t capacity;
  uint64_t min_segment_size;
  uint64_t index_offset;
  uint64_t zero;
  uint64_t checksum;
};

// The other words are sealed fields. The cursor has a cache line to itself.
struct Header {
  Description description;
  uint64_t cursor;
  uint64_t zeros_after_cursor[7];
  uint64_t root;
  uint64_t discarded;
  uint64_t zeros_after_discarded[6];
};
static_assert(sizeof(Description) == 64 && sizeof(Header) == 192);

// The last bytes of a file. The prefix comes first, so this is how a reader finds the header.
struct Footer {
  uint64_t header_offset;
  char magic[8];
};

// Where everything is, in bytes from the start of the region.
struct Layout {
  uint64_t reserved;
  uint64_t capacity;
  uint64_t min_segment_size;
  Recycling recycling;
  uint64_t index_offset;

  static absl::StatusOr<Layout> For(const OffsetArenaOptions& options);

  uint64_t cells() const { return DivideUp(capacity, kCellSize); }
  uint64_t header_offset() const { return RoundUp(reserved, 64); }
  uint64_t data_offset() const { return header_offset() + sizeof(Header); }
  uint64_t data_end() const { return data_offset() + cells() * kCellSize; }
  uint64_t index_size() const;
  uint64_t footer_offset() const { return RoundUp(index_offset + index_size(), sizeof(Footer)); }
  uint64_t size() const { return footer_offset() + sizeof(Footer); }

  Description description() const;
  Footer footer() const;
};

// Checks a file's footer, description and length, without mapping or changing it.
absl::StatusOr<Layout> ReadLayout(const File& file);

// Checks the rest of the header, which other processes may be changing.
absl::Status CheckState(Header& header, const Layout& layout);

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_FORMAT_H_
