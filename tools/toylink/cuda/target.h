// Links CUDA device code: relocatable cubins for sm_75, sm_80, sm_86, sm_89 and sm_90.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink::cuda {

// In the current arena. Fails on options and archives, which only a host link can honour.
Target* NewTarget(Link& link);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_TARGET_H_
