// Note sections that the linker makes.

#ifndef COPPICE_TOOLS_TOYLINK_LAYOUT_NOTES_H_
#define COPPICE_TOOLS_TOYLINK_LAYOUT_NOTES_H_

#include <cstdint>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Adds a loaded section that holds one note. Its `contents` live in the current arena, and end with
// the description and its padding.
OutputSection* AddNote(Link& link, std::string_view section, std::string_view owner, uint32_t type,
                       Bytes description, uint64_t alignment = 4);

// Adds .note.package, if --package-metadata asks for it.
void AddPackageNote(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_LAYOUT_NOTES_H_
