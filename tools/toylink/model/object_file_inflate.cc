// The part of ObjectFile that reads compressed debug sections, in ELF's form and in the older
// GNU form that is named .zdebug_*.
#include <zlib.h>
#include <zstd.h>

#include "tools/toylink/model/object_file.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kGnuMagic = "ZLIB";
constexpr size_t kGnuHeaderSize = 12;
constexpr uint64_t kBestZlibRatio = 1032;
constexpr uint64_t kBestZstdRatio = 32768;

size_t CompressionHeaderSize(const SectionHeader& header) {
  return header.sh_flags & elf::SHF_COMPRESSED ? sizeof(elf::Elf64_Chdr) : kGnuHeaderSize;
}

uint32_t MethodOf(const SectionHeader& header, Bytes stored) {
  return header.sh_flags & elf::SHF_COMPRESSED ? Load<elf::Elf64_Chdr>(stored.data()).ch_type
                                               : uint32_t{elf::ELFCOMPRESS_ZLIB};
}

// Returns whether the stream fills `out` exactly.
bool Inflate(uint32_t method, Bytes stream, MutableBytes out) {
  if (method == kElfCompressZstd)
    return ZSTD_decompress(out.data(), out.size(), stream.data(), stream.size()) == out.size();
  uLongf size = out.size();
  return uncompress(out.data(), &size, stream.data(), stream.size()) == Z_OK && size == out.size();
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
  const uint32_t method = MethodOf(header, stored);
  if (method != elf::ELFCOMPRESS_ZLIB && method != kElfCompressZstd)
    Corrupt("section %s is compressed with neither zlib nor zstd", SectionName(header));
  SectionHeader inflated = header;
  if (header.sh_flags & elf::SHF_COMPRESSED) {
    const auto compression = Load<elf::Elf64_Chdr>(stored.data());
    inflated.sh_size = compression.ch_size;
    inflated.sh_addralign = compression.ch_addralign;
    inflated.sh_flags &= ~uint64_t{elf::SHF_COMPRESSED};
  } else {
    inflated.sh_size = __builtin_bswap64(Load<uint64_t>(stored.data() + kGnuMagic.size()));
  }
  if (inflated.sh_size >
      stored.size() * (method == kElfCompressZstd ? kBestZstdRatio : kBestZlibRatio)) {
    Corrupt("compressed section %s claims an impossible size", SectionName(header));
  }
  return inflated;
}

Bytes ObjectFile::InflatedContents(const SectionHeader& header, ByteBuffer& buffer) const {
  if (!IsCompressed(header)) return Contents(header);
  const uint64_t size = InflatedHeader(header).sh_size;
  const Bytes stored = Contents(header);
  buffer.Clear();
  if (!Inflate(MethodOf(header, stored), stored.subspan(CompressionHeaderSize(header)),
               {buffer.Extend(size), size})) {
    Corrupt("compressed section %s is damaged", SectionName(header));
  }
  return buffer.bytes();
}

}  // namespace coppice::toylink
