// One pass over the relocations of loaded sections, to learn what layout must make room for.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_SCAN_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_SCAN_H_

#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/frame_table.h"
#include "tools/toylink/x86_64/got.h"

namespace coppice::toylink::x86_64 {

// Adds the slots that are needed to `got`, shrinks .eh_frame, and reports undefined symbols.
void ScanRelocations(Link& link, Got& got, FrameTable& frames);

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_SCAN_H_
