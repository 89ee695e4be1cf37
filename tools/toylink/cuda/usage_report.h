// What nvcc's -res-usage asks for: the memory and registers that the program and its kernels use.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_USAGE_REPORT_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_USAGE_REPORT_H_

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Prints notes. The cubin must be laid out.
void ReportUsage(const Program& program);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_USAGE_REPORT_H_
