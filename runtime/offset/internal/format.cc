#include "runtime/offset/internal/format.h"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstring>
#include <string>

#include "absl/strings/str_cat.h"
#include "runtime/offset/internal/free_list.h"

namespace coppice::offset_internal {
namespace {

static_assert(std::endian::native == std::endian::little, "The format is little-endian.");

constexpr char kHeaderMagic[8] = {'C', 'O', 'P', 'P', 'I', 'C', 'E', '\x1a'};
constexpr char kFooterMagic[8] = {'C', 'O', 'P', 'P', 'E', 'N', 'D', '\x1a'};

bool IsMagic(const char* bytes, const char (&magic)[8]) {
  return std::memcmp(bytes, magic, sizeof(magic)) == 0;
}

// FNV-1a, of all but the checksum itself.
uint64_t Checksum(const Description& description) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(&description);
  uint64_t hash = 0xCBF29CE484222325;
  for (size_t i = 0; i < offsetof(Description, checksum); ++i) {
    hash = (hash ^ bytes[i]) * 0x100000001B3;
  }
  return hash;
}

absl::Status Damaged(absl::string_view how) {
  return absl::DataLossError(absl::StrCat("the file is damaged: ", how));
}

absl::Status CheckVersion(const Description& description) {
  if (description.version <= kFormatVersion) return absl::OkStatus();
  return absl::UnimplementedError(absl::StrCat("the file has format version ", description.version,
                                               ", newer than version ", kFormatVersion,
                                               " that this release reads"));
}

absl::StatusOr<Layout> Parse(const Description& description, uint64_t header_offset) {
  if (!IsMagic(description.magic, kHeaderMagic)) return Damaged("its header has no magic number");
  if (absl::Status status = CheckVersion(description); !status.ok()) return status;
  if (description.checksum != Checksum(description))
    return Damaged("its header fails its checksum");
  if (description.version == 0 || description.zero != 0) return Damaged("its header is malformed");
  absl::StatusOr<Layout> layout =
      Layout::For({.capacity = description.capacity,
                   .reserved = description.reserved,
                   .recycling = static_cast<Recycling>(description.recycling),
                   .min_segment_size = description.min_segment_size});
  if (!layout.ok()) return Damaged(layout.status().message());
  if (layout->header_offset() != header_offset || description.index_offset % 64 != 0 ||
      description.index_offset < layout->index_offset || description.index_offset > kMaxSealed) {
    return Damaged("its header puts a part in the wrong place");
  }
  layout->index_offset = description.index_offset;
  return layout;
}

absl::Status CutShort(uint64_t size, const Layout& layout) {
  return absl::DataLossError(
      absl::StrCat("the file is cut short: it has ", size, " of ", layout.size(), " bytes"));
}

// Says why a file has no footer, by looking for a header near its start.
absl::Status ExplainMissingFooter(const File& file, uint64_t size) {
  constexpr uint64_t kSearched = 1 << 20;
  std::string start(std::min(size, kSearched), '\0');
  if (absl::Status status = file.Read(0, start.data(), start.size()); !status.ok()) return status;
  for (uint64_t offset = 0; offset + sizeof(kHeaderMagic) <= start.size(); offset += 64) {
    if (!IsMagic(&start[offset], kHeaderMagic)) continue;
    Description description;
    if (!file.Read(offset, &description, sizeof(description)).ok()) {
      return absl::DataLossError("the file is cut short inside its header");
    }
    const absl::StatusOr<Layout> layout = Parse(description, offset);
    if (!layout.ok()) return layout.status();
    return size < layout->size() ? CutShort(size, *layout) : Damaged("it does not end in a footer");
  }
  return absl::InvalidArgumentError(
      size == 0 ? "the file is empty, and so not an offset arena"
                : "the file is not an offset arena, or is cut short: it has no magic number");
}

}  // namespace

absl::StatusOr<Layout> Layout::For(const OffsetArenaOptions& options) {
  if (options.capacity == 0 || options.capacity > kMaxCapacity) {
    return absl::InvalidArgumentError(
        absl::StrCat("the capacity must be from 1 byte to 16 TiB, not ", options.capacity));
  }
  if (options.reserved > kMaxCapacity || options.min_segment_size > kMaxCapacity) {
    return absl::InvalidArgumentError(
        "the reserved prefix and the minimum segment size must be at most 16 TiB");
  }
  if (static_cast<uint32_t>(options.recycling) > static_cast<uint32_t>(Recycling::kBestFit)) {
    return absl::InvalidArgumentError("the recycling policy is unknown");
  }
  Layout layout = {options.reserved, options.capacity, options.min_segment_size, options.recycling,
                   0};
  layout.index_offset = RoundUp(layout.data_end(), 64);
  return layout;
}

uint64_t Layout::index_size() const {
  if (recycling == Recycling::kNone) return 0;
  return FreeList<AtomicMachine>::WordsFor(cells()) * sizeof(uint64_t);
}

Description Layout::description() const {
  Description description = {{},
                             kFormatVersion,
                             static_cast<uint32_t>(recycling),
                             reserved,
                             capacity,
                             min_segment_size,
                             index_offset,
                             0,
                             0};
  std::memcpy(description.magic, kHeaderMagic, sizeof(kHeaderMagic));
  description.checksum = Checksum(description);
  return description;
}

Footer Layout::footer() const {
  Footer footer = {header_offset(), {}};
  std::memcpy(footer.magic, kFooterMagic, sizeof(kFooterMagic));
  return footer;
}

absl::StatusOr<Layout> ReadLayout(const File& file) {
  const absl::StatusOr<uint64_t> size = file.Size();
  if (!size.ok()) return size.status();
  if (*size < sizeof(Header) + sizeof(Footer)) return ExplainMissingFooter(file, *size);

  Footer footer;
  absl::Status status = file.Read(*size - sizeof(footer), &footer, sizeof(footer));
  if (!status.ok()) return status;
  if (!IsMagic(footer.magic, kFooterMagic)) return ExplainMissingFooter(file, *size);
  if (footer.header_offset > *size - sizeof(Header)) return Damaged("its footer points outside it");

  Description description;
  status = file.Read(footer.header_offset, &description, sizeof(description));
  if (!status.ok()) return status;
  absl::StatusOr<Layout> layout = Parse(description, footer.header_offset);
  if (layout.ok() && *size < layout->size()) return CutShort(*size, *layout);
  return layout;
}

absl::Status CheckState(Header& header, const Layout& layout) {
  const auto value = [](uint64_t& word) { return UnsealField(AtomicMachine::Load(word)); };
  if (value(header.cursor) > layout.cells()) return Damaged("its cursor is out of range");
  if (value(header.root) > kMaxSealed) return Damaged("its root is out of range");
  if (value(header.discarded) > kMaxSealed) return Damaged("its discarded count is out of range");
  const auto is_set = [](uint64_t word) { return word != 0; };
  if (std::ranges::any_of(header.zeros_after_cursor, is_set) ||
      std::ranges::any_of(header.zeros_after_discarded, is_set)) {
    return Damaged("its header's padding is not zero");
  }
  return absl::OkStatus();
}

}  // namespace coppice::offset_internal
