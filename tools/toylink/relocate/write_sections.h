// Streams the input sections to the output: copies, relocates and writes them a slice at a time.

#ifndef COPPICE_TOOLS_TOYLINK_RELOCATE_WRITE_SECTIONS_H_
#define COPPICE_TOOLS_TOYLINK_RELOCATE_WRITE_SECTIONS_H_

#include <cstdint>

#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/frame_table.h"
#include "tools/toylink/relocate/patch.h"

namespace coppice::toylink {

// Fills the bytes with a section's relocated contents. Called from several threads at once.
using SectionCopier = absl::FunctionRef<void(const InputSection&, MutableBytes)>;

// Writes the members or the `contents` of each of Link::sections. Gaps in code are filled with
// `code_fill`. A large section without relocations may be written as the input has it, and not by
// `copy`.
void WriteSections(Link& link, uint8_t code_fill, SectionCopier copy);

// The same for the sections of a host program, each of which has at most one table, of RELA.
void WriteSections(Link& link, FrameTable& frames, uint8_t code_fill, Relocator relocate);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_RELOCATE_WRITE_SECTIONS_H_
