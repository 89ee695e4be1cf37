// Where the input sections of an executable go, as in GNU ld's default script.

#ifndef COPPICE_TOOLS_TOYLINK_LAYOUT_OUTPUT_NAMES_H_
#define COPPICE_TOOLS_TOYLINK_LAYOUT_OUTPUT_NAMES_H_

#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// What Target::OutputNameFor returns, for the sections that every machine has.
std::string_view StandardOutputName(const Options& options, const ObjectFile& file,
                                    const SectionHeader& header, std::string_view name);

// Whether `name` is `stem`, or `stem` followed by a dot and more.
inline bool HasStem(std::string_view name, std::string_view stem) {
  return name.starts_with(stem) && (name.size() == stem.size() || name[stem.size()] == '.');
}

// Gives .eh_frame, .ctors and .dtors their kinds. Fails on contents that would inflate to much more
// than all the inputs together.
void ClassifySections(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_LAYOUT_OUTPUT_NAMES_H_
