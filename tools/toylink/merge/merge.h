// The merge phase: resolves symbols and gathers sections.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_MERGE_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_MERGE_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Ends Link::inputs, and then lets the target drop, share and check what it wants to.
void Merge(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_MERGE_H_
