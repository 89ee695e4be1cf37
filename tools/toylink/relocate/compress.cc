#include "tools/toylink/relocate/compress.h"

#define ZSTD_STATIC_LINKING_ONLY  // For a context in memory of our own.
#include <zlib.h>
#include <zstd.h>

#include "absl/cleanup/cleanup.h"
#include "tools/toylink/base/allocation.h"

namespace coppice::toylink {
namespace {

constexpr uint8_t kStreamHeader[] = {0x78, 0x01};
constexpr uint8_t kEmptyLastBlock[] = {0x03, 0x00};
constexpr size_t kStep = 1 << 30;  // zlib counts in 32 bits.

CompressedPart Deflate(Bytes input) {
  z_stream stream = {};
  stream.zalloc = [](void*, uInt count, uInt size) {
    return CurrentArena()->TryAllocate(size_t{count} * size);
  };
  stream.zfree = [](void*, void* block) { Free(block); };
  if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, -MAX_WBITS, 8, Z_DEFAULT_STRATEGY) != Z_OK) {
    Fail("out of memory while compressing debug sections");
  }
  const absl::Cleanup closer = [&stream] { deflateEnd(&stream); };
  ByteBuffer out;
  for (Bytes rest = input; !rest.empty();) {
    stream.next_in = const_cast<uint8_t*>(rest.data());
    stream.avail_in = std::min(rest.size(), kStep);
    rest = rest.subspan(stream.avail_in);
    do {  // A flush ends the part on a byte boundary, so that the next can follow it.
      uint8_t block[1 << 14];
      stream.next_out = block;
      stream.avail_out = sizeof(block);
      deflate(&stream, rest.empty() ? Z_SYNC_FLUSH : Z_NO_FLUSH);
      out.Append(block, stream.next_out - block);
    } while (stream.avail_out == 0);
  }
  return {AsBytes(CopyText(out.view())),
          static_cast<uint32_t>(adler32_z(1, input.data(), input.size())), input.size()};
}

CompressedPart MakeZstdFrame(Bytes input) {
  constexpr int kLevel = 1;  // As with zlib, the link's time counts for more than the last tenth.
  ByteBuffer room;
  const size_t room_size = ZSTD_estimateCCtxSize(kLevel);
  ZSTD_CCtx* context = ZSTD_initStaticCCtx(room.Extend(room_size), room_size);
  ByteBuffer out;
  const size_t bound = ZSTD_compressBound(input.size());
  const size_t size =
      ZSTD_compressCCtx(context, out.Extend(bound), bound, input.data(), input.size(), kLevel);
  if (ZSTD_isError(size)) Fail("cannot compress debug sections: %s", ZSTD_getErrorName(size));
  return {AsBytes(CopyText(out.view().substr(0, size)))};
}

}  // namespace

CompressedPart Compress(Compression format, Bytes input) {
  return format == Compression::kZstd ? MakeZstdFrame(input) : Deflate(input);
}

void WriteCompressedSection(Link& link, OutputSection& section,
                            std::span<const CompressedPart> parts) {
  const Compression format = link.options.compression;
  SectionHeader& header = section.header;
  const elf::Elf64_Chdr description = {
      format == Compression::kZstd ? kElfCompressZstd : uint32_t{elf::ELFCOMPRESS_ZLIB}, 0,
      header.sh_size, header.sh_addralign};
  header.sh_addralign = alignof(elf::Elf64_Chdr);
  header.sh_offset = link.file_size = AlignUp(link.file_size, header.sh_addralign);
  const auto append = [&link](Bytes bytes) {
    link.output.Write(link.file_size, bytes);
    link.file_size += bytes.size();
  };
  if (format == Compression::kZlibGnu) {  // The older form shows in the name, and not in a flag.
    ArenaScope scope(link.elf_memory);
    section.name = CopyText(".z" + std::string(section.name.substr(1)));
    header.sh_flags &= ~uint64_t{elf::SHF_COMPRESSED | elf::SHF_MERGE | elf::SHF_STRINGS};
    const uint64_t size = __builtin_bswap64(header.sh_size);
    append(AsBytes("ZLIB"));
    append(BytesOf(&size));
  } else {
    append(BytesOf(&description));
  }
  if (format != Compression::kZstd) append(kStreamHeader);
  for (const CompressedPart& part : parts) append(part.bytes);
  if (format != Compression::kZstd) {
    uint32_t checksum = 1;
    for (const CompressedPart& part : parts)
      checksum = adler32_combine(checksum, part.checksum, part.input_size);
    checksum = __builtin_bswap32(checksum);
    append(kEmptyLastBlock);
    append(BytesOf(&checksum));
  }
  header.sh_size = link.file_size - header.sh_offset;
}

}  // namespace coppice::toylink
