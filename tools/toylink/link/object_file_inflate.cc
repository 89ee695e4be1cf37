// The part of ObjectFile that reads compressed debug sections, in ELF's form and in the older
// GNU form that is named .zdebug_*.
#include <zlib.h>

#include "tools/toylink/link/object_file.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kGnuMagic = "ZLIB";
constexpr size_t kGnuHeaderSize = 12;
constexpr uint64_t kBestDeflateRatio = 1032;

size_t CompressionHeaderSize(const SectionHeader& header) {
  return header.sh_flags & elf::SHF_COMPRESSED ? sizeof(elf::Elf64_Chdr) : kGnuHeaderSize;
}

}  // namespace

bool ObjectFile::IsCompressed(const SectionHeader& header) const {
  if (header.sh_flags & elf::SHF_COMPRESSED) return true;
  return !(header.sh_flags & elf::SHF_ALLOC) && SectionName(header).starts_with(".zdebug") &&
         AsText(Contents(header)).starts_with(kGnuMagic);
}

SectionHeader ObjectFile::InflatedHeader(const SectionHeader& header) const {
  if (!IsCompressed(header)) return header;
  const Bytes stored = Contents(header);
  if ((header.sh_flags & elf::SHF_ALLOC) || stored.size() < CompressionHeaderSize(header)) {
    Corrupt("invalid compressed section %s", SectionName(header));
  }
  SectionHeader inflated = header;
  if (header.sh_flags & elf::SHF_COMPRESSED) {
    const auto compression = Load<elf::Elf64_Chdr>(stored.data());
    if (compression.ch_type != elf::ELFCOMPRESS_ZLIB) {
      Corrupt("section %s is compressed with %s; only zlib is supported", SectionName(header),
              compression.ch_type == 2 ? "zstd" : "an unknown method");
    }
    inflated.sh_size = compression.ch_size;
    inflated.sh_addralign = compression.ch_addralign;
    inflated.sh_flags &= ~uint64_t{elf::SHF_COMPRESSED};
  } else {
    inflated.sh_size = __builtin_bswap64(Load<uint64_t>(stored.data() + kGnuMagic.size()));
  }
  if (inflated.sh_size > stored.size() * kBestDeflateRatio) {
    Corrupt("compressed section %s claims an impossible size", SectionName(header));
  }
  return inflated;
}

Bytes ObjectFile::InflatedContents(const SectionHeader& header, ByteBuffer& buffer) const {
  if (!IsCompressed(header)) return Contents(header);
  const uint64_t expected = InflatedHeader(header).sh_size;
  const Bytes stream = Contents(header).subspan(CompressionHeaderSize(header));
  buffer.Clear();
  uLongf size = expected;
  if (uncompress(buffer.Extend(expected), &size, stream.data(), stream.size()) != Z_OK ||
      size != expected) {
    Corrupt("compressed section %s is damaged", SectionName(header));
  }
  return buffer.bytes();
}

}  // namespace coppice::toylink
