#include "tools/toylink/relocate/deflate.h"

#include <zlib.h>

#include "absl/cleanup/cleanup.h"
#include "tools/toylink/base/allocation.h"

namespace coppice::toylink {
namespace {

constexpr uint8_t kStreamHeader[] = {0x78, 0x01};
constexpr uint8_t kEmptyLastBlock[] = {0x03, 0x00};
constexpr size_t kStep = 1 << 30;  // zlib counts in 32 bits.

}  // namespace

DeflatedPart Deflate(Bytes input) {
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

void WriteDeflatedSection(Link& link, OutputSection& section, std::span<const DeflatedPart> parts) {
  SectionHeader& header = section.header;
  const elf::Elf64_Chdr compression = {elf::ELFCOMPRESS_ZLIB, 0, header.sh_size,
                                       header.sh_addralign};
  header.sh_addralign = alignof(elf::Elf64_Chdr);
  header.sh_offset = link.file_size = AlignUp(link.file_size, header.sh_addralign);
  const auto append = [&link](Bytes bytes) {
    link.output.Write(link.file_size, bytes);
    link.file_size += bytes.size();
  };
  append(BytesOf(&compression));
  append(kStreamHeader);
  uint32_t checksum = 1;
  for (const DeflatedPart& part : parts) {
    append(part.bytes);
    checksum = adler32_combine(checksum, part.checksum, part.input_size);
  }
  append(kEmptyLastBlock);
  checksum = __builtin_bswap32(checksum);
  append(BytesOf(&checksum));
  header.sh_size = link.file_size - header.sh_offset;
}

}  // namespace coppice::toylink
