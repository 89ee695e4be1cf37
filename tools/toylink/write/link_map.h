// -Map: where everything went, for people to read.

#ifndef COPPICE_TOOLS_TOYLINK_WRITE_LINK_MAP_H_
#define COPPICE_TOOLS_TOYLINK_WRITE_LINK_MAP_H_

#include <string>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Lists the archive members that were needed, then each output section with its input sections and
// their global symbols.
std::string LinkMap(const Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_WRITE_LINK_MAP_H_
