// The order of an executable's sections, and of the members of each.

#ifndef COPPICE_TOOLS_TOYLINK_LAYOUT_ORDER_H_
#define COPPICE_TOOLS_TOYLINK_LAYOUT_ORDER_H_

#include <cstdint>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// In address order.
enum class Region : uint8_t {
  kNotes,
  kLoaderTables,  // Relocations and the like, which start-up code reads.
  kCode,
  kConstants,
  kWritableCode,
  kThreadData,
  kThreadZeros,
  kRelro,  // These are read-only once the program has started.
  kData,
  kZeros,
  kLargeZeros,  // These lie beyond the reach of 32-bit offsets.
  kLargeConstants,
  kLargeData,
  kUnloaded,
};

Region RegionOf(const OutputSection& section, uint64_t large_flag);

// Sorts Link::sections by region and numbers them. Sorts constructors and destructors by priority,
// and other members as --sort-section asks.
void OrderSections(Link& link, uint64_t large_flag);

// Puts the members that have SHF_LINK_ORDER in the order of the sections that they describe, which
// must have their offsets. Returns whether there are any such.
bool OrderByDescribed(OutputSection& section);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_LAYOUT_ORDER_H_
