// Decodes and checks what is particular to cubins in one input.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_READ_CUBIN_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_READ_CUBIN_H_

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Fills `cubin` in the current arena, from a file whose sections have been gathered.
void ReadCubin(ObjectFile& file, Cubin& cubin);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_READ_CUBIN_H_
