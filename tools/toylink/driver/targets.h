// The machines that toylink links for.

#ifndef COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_
#define COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_

#include <span>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Sets Link::target from the machine of the first object. `host_kernels` is for the CUDA target.
void ChooseTarget(Link& link, std::span<const std::string_view> host_kernels);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_DRIVER_TARGETS_H_
