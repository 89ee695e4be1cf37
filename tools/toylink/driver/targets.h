// The machines that toylink links for.

#ifndef COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_
#define COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Sets Link::target from the machine of the first object.
void ChooseTarget(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_
