// The memory that each kernel has to itself: shared memory, and the bank of literals.
//
// A function's code exists once, so each variable or literal gets one offset that is free in all
// the kernels that reach it.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_KERNEL_MEMORY_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_KERNEL_MEMORY_H_

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Whether the function needs room in either.
bool UsesKernelMemory(const Function& function);

// Give out offsets, add each kernel's section to Link::sections, and report any that is too large.
void LayOutSharedMemory(Program& program);
void LayOutLiterals(Program& program);

void WriteLiteralBanks(const Program& program);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_KERNEL_MEMORY_H_
