// Links CUDA device code: relocatable cubins for sm_75 to sm_90a.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_

#include <span>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink::cuda {

// In the current arena. Fails on options and archives, which only a host link can honour.
// `host_kernels` is as for ChooseRoots, and must last as long as the link.
Target* NewTarget(Link& link, std::span<const std::string_view> host_kernels);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_
