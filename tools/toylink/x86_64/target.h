// Static executables for x86-64 Linux, at a fixed address or position-independent.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_TARGET_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_TARGET_H_

#include "tools/toylink/model/link.h"
#include "tools/toylink/model/target.h"

namespace coppice::toylink::x86_64 {

// The target lives in the current arena.
Target* NewTarget(Link& link);

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_TARGET_H_
