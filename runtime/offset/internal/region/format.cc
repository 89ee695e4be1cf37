#include "runtime/offset/internal/region/format.h"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstring>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "runtime/internal/fnv.h"

namespace coppice::offset_internal {
namespace {

static_assert(std::endian::native == std::endian::little, "The format is little-endian.");

// A foreign file is read this far, not counting its holes, before it is called foreign.
constexpr uint64_t kMaxBytesSearched = uint64_t{1} << 30;

uint64_t Checksum(const Description& description) {
  return internal::Fnv1a(
      {reinterpret_cast<const char*>(&description), offsetof(Description, checksum)});
}

absl::Status Damaged(absl::string_view how) {
  return absl::DataLossError(absl::StrCat("the file is damaged: ", how));
}

absl::Status CheckVersion(const Description& description) {
  if (description.version <= kNewestVersion) return absl::OkStatus();
  return absl::UnimplementedError(absl::StrCat("the file has format version ", description.version,
                                               ", newer than version ", kNewestVersion,
                                               " that this release reads"));
}

absl::StatusOr<Layout> Parse(const Description& description, uint64_t header_offset) {
  if (description.magic != kHeaderMagic) return Damaged("its header has no magic number");
  if (absl::Status status = CheckVersion(description); !status.ok()) return status;
  if (description.checksum != Checksum(description)) {
    return Damaged("its header fails its checksum");
  }
  absl::StatusOr<Layout> layout =
      Layout::For({.capacity = description.capacity,
                   .reserved = description.reserved,
                   .recycling = static_cast<Recycling>(description.recycling),
                   .min_segment_size = description.min_segment_size,
                   .max_capacity = description.max_capacity});
  if (!layout.ok()) return Damaged(layout.status().message());
  if (description.version != layout->version()) return Damaged("its header is malformed");
  const uint64_t latest_index = layout->grows() ? 0 : kMaxSealed;
  if (layout->header_offset() != header_offset || description.index_offset % 64 != 0 ||
      description.index_offset < layout->index_offset || description.index_offset > latest_index) {
    return Damaged("its header puts a part in the wrong place");
  }
  layout->index_offset = description.index_offset;
  return layout;
}

absl::Status CheckLength(uint64_t size, uint64_t needed) {
  if (size >= needed) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat("the file is cut short: it has ", size, " of ", needed, " bytes"));
}

// What is wrong with a file that has a header's magic number at `offset`, and no footer. It is OK
// if that cannot be the file's own header, as when the file is an archive that holds an arena.
absl::Status ExplainHeaderAt(const File& file, uint64_t size, uint64_t offset) {
  Header header;
  if (!file.Read(offset, &header, sizeof(header)).ok()) {
    return absl::DataLossError("the file is cut short inside its header");
  }
  if (header.description.version <= kNewestVersion &&
      RoundUp(header.description.reserved, 64) != offset) {
    return absl::OkStatus();
  }
  const absl::StatusOr<Layout> layout = Parse(header.description, offset);
  if (!layout.ok()) return layout.status();
  const uint64_t capacity = std::min(CapacityOf(header, *layout), layout->largest_capacity());
  const absl::Status status = CheckLength(size, layout->FileSize(capacity));
  return status.ok() ? Damaged("it does not end in a footer") : status;
}

// Says why a file has no footer, by looking for its header after a prefix of any length.
absl::Status ExplainMissingFooter(const File& file, uint64_t size) {
  std::vector<uint64_t> words(8192);
  uint64_t start = 0;
  for (uint64_t searched = 0; searched < kMaxBytesSearched;) {
    start = file.SkipHole(start) / 64 * 64;
    if (start >= size) break;
    const uint64_t length = std::min(size - start, words.size() * sizeof(uint64_t));
    if (absl::Status status = file.Read(start, words.data(), length); !status.ok()) return status;
    for (uint64_t at = 0; at + sizeof(uint64_t) <= length; at += 64) {
      if (words[at / sizeof(uint64_t)] != kHeaderMagic) continue;
      if (absl::Status why = ExplainHeaderAt(file, size, start + at); !why.ok()) return why;
    }
    start += RoundUp(length, 64);
    searched += length;
  }
  return absl::InvalidArgumentError(
      size == 0 ? "the file is empty, and so not an offset arena"
                : "the file is not an offset arena, or is cut short: it has no magic number");
}

}  // namespace

Description Describe(const Layout& layout) {
  Description description = {.magic = kHeaderMagic,
                             .version = layout.version(),
                             .recycling = static_cast<uint32_t>(layout.recycling),
                             .reserved = layout.reserved,
                             .capacity = layout.capacity,
                             .min_segment_size = layout.min_segment_size,
                             .index_offset = layout.index_offset,
                             .max_capacity = layout.max_capacity,
                             .checksum = 0};
  description.checksum = Checksum(description);
  return description;
}

absl::StatusOr<Layout> ReadLayout(const File& file) {
  const absl::StatusOr<uint64_t> size = file.Size();
  if (!size.ok()) return size.status();
  if (*size < sizeof(Header) + sizeof(Footer)) return ExplainMissingFooter(file, *size);

  Footer footer;
  absl::Status status = file.Read(*size - sizeof(footer), &footer, sizeof(footer));
  if (!status.ok()) return status;
  if (footer.magic != kFooterMagic) return ExplainMissingFooter(file, *size);
  if (footer.header_offset > *size - sizeof(Header)) return Damaged("its footer points outside it");

  Description description;
  status = file.Read(footer.header_offset, &description, sizeof(description));
  if (!status.ok()) return status;
  absl::StatusOr<Layout> layout = Parse(description, footer.header_offset);
  if (!layout.ok()) return layout;
  status = CheckLength(*size, layout->FileSize(1));
  if (!status.ok()) return status;
  return layout;
}

absl::Status CheckState(const File& file, Header& header, const Layout& layout) {
  // In this order, since each may be growing and is within the next.
  const uint64_t cursor = LoadField(header.cursor);
  const uint64_t capacity = CapacityOf(header, layout);
  const absl::StatusOr<uint64_t> size = file.Size();
  if (!size.ok()) return size.status();

  if (capacity == 0 || capacity > layout.largest_capacity()) {
    return Damaged("its capacity is out of range");
  }
  if (cursor > CellsIn(capacity)) return Damaged("its cursor is out of range");
  if (LoadField(header.root) > kMaxSealed) return Damaged("its root is out of range");
  if (LoadField(header.discarded) > kMaxSealed) {
    return Damaged("its discarded count is out of range");
  }
  const auto is_set = [](uint64_t word) { return word != 0; };
  bool stray = std::ranges::any_of(header.zeros_after_cursor, is_set) ||
               std::ranges::any_of(header.zeros_after_notes, is_set);
  for (uint64_t* note : {&header.notes.names, &header.notes.clears, &header.notes.checksum}) {
    const uint64_t value = Unseal(AtomicAccess::Load(*note));
    if (value > kMaxSealed) return Damaged("a word of its header is out of range");
    stray |= !layout.grows() && (value != 0 || header.capacity != 0);
  }
  if (stray) return Damaged("its header's padding is not zero");
  return CheckLength(*size, layout.FileSize(capacity));
}

absl::StatusOr<AnnexPlace> LocateAnnex(const File& file, const Layout& layout) {
  const absl::StatusOr<uint64_t> size = file.Size();
  if (!size.ok()) return size.status();
  if (*size % sizeof(Annex) == 0 && *size >= layout.FileSize(layout.capacity) + sizeof(Annex)) {
    Annex annex;
    const uint64_t offset = *size - sizeof(annex);
    if (absl::Status read = file.Read(offset, &annex, sizeof(annex)); !read.ok()) return read;
    if (annex.magic == kAnnexMagic) return AnnexPlace{offset, true};
  }
  return AnnexPlace{RoundUp(*size, sizeof(Annex)), false};
}

}  // namespace coppice::offset_internal
