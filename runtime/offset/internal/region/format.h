// The records of a region, as docs/offset-format.md describes them, and the checks of a file's.
// Nothing here may change without a new format version.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FORMAT_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FORMAT_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "runtime/offset/internal/region/file.h"
#include "runtime/offset/internal/region/layout.h"

namespace coppice::offset_internal {

inline constexpr uint32_t kNewestVersion = 2;
inline constexpr uint64_t kHeaderMagic = 0x1A45434950504F43;  // "COPPICE\x1a"
inline constexpr uint64_t kFooterMagic = 0x1A444E4550504F43;  // "COPPEND\x1a"
inline constexpr uint64_t kAnnexMagic = 0x1A45544F4E504F43;   // "COPNOTE\x1a"

// The part of the header that only version 1's `Resize` changes, with a single write.
struct Description {
  uint64_t magic;
  uint32_t version;
  uint32_t recycling;
  uint64_t reserved;
  uint64_t capacity;
  uint64_t min_segment_size;
  uint64_t index_offset;
  uint64_t max_capacity;
  uint64_t checksum;
};

// Sealed words that start as zeros. The first release had none, so a version-1 file keeps them in
// an annex. Every other region keeps them in its header.
struct Notes {
  uint64_t names;     // See names.h.
  uint64_t clears;    // How often `Clear` has run on a version-1 region that had discarded cells.
  uint64_t checksum;  // Of the contents at the last `FlushWithChecksum`.
};

// The cursor, root, count and capacity are sealed fields. The cursor has a cache line to itself.
struct Header {
  Description description;
  uint64_t cursor;
  uint64_t zeros_after_cursor[7];
  uint64_t root;
  uint64_t discarded;
  uint64_t capacity;  // Zero in version 1.
  Notes notes;
  uint64_t zeros_after_notes[2];
};

// The last bytes of a file. The prefix comes first, so this is how a reader finds the header.
struct Footer {
  uint64_t header_offset;
  uint64_t magic = kFooterMagic;
};

// Appended to a version-1 file when it first needs notes. To the first release it is unused bytes,
// and then the footer.
struct Annex {
  Notes notes = {};
  uint64_t zeros[2] = {};
  uint64_t magic = kAnnexMagic;
  Footer footer;
};
static_assert(sizeof(Description) == 64 && sizeof(Header) == kHeaderSize &&
              sizeof(Footer) == kFooterSize && sizeof(Annex) == 64);

Description Describe(const Layout& layout);

// The present capacity, unchecked.
inline uint64_t CapacityOf(Header& header, const Layout& layout) {
  return layout.grows() ? LoadField(header.capacity) : layout.capacity;
}

// Checks a file's footer and description, and that it is long enough for its header to be mapped.
absl::StatusOr<Layout> ReadLayout(const File& file);

// Checks the rest of the header, which other processes may be changing, and the file's length.
absl::Status CheckState(const File& file, Header& header, const Layout& layout);

// Where a version-1 file has its annex, or else where everybody will agree to put one.
struct AnnexPlace {
  uint64_t offset;
  bool exists;
};
absl::StatusOr<AnnexPlace> LocateAnnex(const File& file, const Layout& layout);

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FORMAT_H_
