// The read phase: maps and checks objects and archives.

#ifndef COPPICE_TOOLS_TOYLINK_READ_READ_H_
#define COPPICE_TOOLS_TOYLINK_READ_READ_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Creates `elfw memory space` and Link::inputs, and parses every object that is named and nearly
// every archive member that will be needed.
void Read(Link& link, std::span<const InputSpec> specs);

// The first object that was parsed, whose machine chooses the target; null if there is none.
const ObjectFile* FirstObject(const Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_READ_H_
