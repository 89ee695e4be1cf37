// The tables that every ELF output ends with, on any machine.

#ifndef COPPICE_TOOLS_TOYLINK_FINALIZE_HEADERS_H_
#define COPPICE_TOOLS_TOYLINK_FINALIZE_HEADERS_H_

#include <cstdint>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Adds an unloaded section of `size` bytes at the end of the file, for the caller to write.
OutputSection* AppendSection(Link& link, std::string_view name, uint32_t type, uint64_t alignment,
                             uint64_t size);

// Appends .shstrtab and the section table, which lists Link::sections from index 1. Writes
// Link::segments at header.e_phoff, and `header` with the sizes and places of both tables.
// A target that cares where .shstrtab is listed adds it beforehand, as `name_table`.
void WriteHeaders(Link& link, FileHeader header, OutputSection* name_table = nullptr);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_FINALIZE_HEADERS_H_
