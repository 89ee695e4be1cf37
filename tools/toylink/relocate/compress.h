// --compress-debug-sections. Threads compress the parts of a section apart, and the parts are then
// joined: into one stream for zlib, or as one frame each for zstd.

#ifndef COPPICE_TOOLS_TOYLINK_RELOCATE_COMPRESS_H_
#define COPPICE_TOOLS_TOYLINK_RELOCATE_COMPRESS_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

struct CompressedPart {
  Bytes bytes;
  uint32_t checksum = 1;  // For zlib: Adler-32 of the input.
  uint64_t input_size = 0;
};

// The result lives in the current arena.
CompressedPart Compress(Compression format, Bytes input);

// Appends the section to the output file, and gives its header the new offset and size.
void WriteCompressedSection(Link& link, OutputSection& section,
                            std::span<const CompressedPart> parts);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_RELOCATE_COMPRESS_H_
