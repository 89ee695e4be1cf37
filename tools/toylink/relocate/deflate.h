// --compress-debug-sections: one zlib stream for each section, from parts that threads deflate
// apart.

#ifndef COPPICE_TOOLS_TOYLINK_RELOCATE_DEFLATE_H_
#define COPPICE_TOOLS_TOYLINK_RELOCATE_DEFLATE_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

struct DeflatedPart {
  Bytes bytes;
  uint32_t checksum = 1;  // Adler-32 of the input.
  uint64_t input_size = 0;
};

// The result lives in the current arena.
DeflatedPart Deflate(Bytes input);

// Appends the section to the output file, and gives its header the new offset and size.
void WriteDeflatedSection(Link& link, OutputSection& section, std::span<const DeflatedPart> parts);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_RELOCATE_DEFLATE_H_
