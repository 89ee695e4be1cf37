// Works out what each kernel needs in order to run everything that it may call.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_REACH_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_REACH_H_

#include "tools/toylink/cuda/call_graph.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Sets each kernel's `needy`, `registers` and `stack_size`. Reports a kernel that reaches a
// function with more registers than its launch bounds allow, and warns of recursion.
//
// Nothing here recurses, and registers and stack take time in proportion to the graph however many
// kernels share it.
void SummarizeKernels(Program& program, const CallGraph& graph);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_REACH_H_
