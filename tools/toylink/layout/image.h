// Lays out an executable: the order of its sections, their addresses and file offsets, and its
// segments.

#ifndef COPPICE_TOOLS_TOYLINK_LAYOUT_IMAGE_H_
#define COPPICE_TOOLS_TOYLINK_LAYOUT_IMAGE_H_

#include <cstdint>
#include <span>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// What layout needs to know about a machine.
struct ImageTraits {
  uint64_t default_base;
  uint64_t page_size;
  uint64_t large_flag;  // The SHF_ bit of data that goes last, out of the way of 32-bit offsets.
  bool executable_stack;
};

// Orders Link::sections, places them and their members, and fills Link::segments. Debug sections
// that are to be compressed get SHF_COMPRESSED, and no file offset yet. Then gives the symbols that
// files define their addresses.
//
// `size_tables` runs when the sections have their numbers and the members their offsets, but
// nothing has an address. It may still change the size of a section that the linker makes.
void LayOutImage(Link& link, const ImageTraits& traits, absl::FunctionRef<void()> size_tables);

// Gives the members their offsets and the section its size. Returns how many bytes they store.
uint64_t PlaceMembers(OutputSection& section);

// Turns the values of the symbols that files define from offsets into addresses.
void AssignSymbolAddresses(Link& link);

// The first segment of this type, or null.
const ProgramHeader* FindSegment(const Link& link, uint32_t type);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_LAYOUT_IMAGE_H_
