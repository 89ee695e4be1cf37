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

// What the driver takes at the start of shared memory. Offsets in code leave it out.
inline uint64_t ReservedSharedSize(const Program& program) {
  return program.architecture.number >= 90 ? 0x400 : 0;
}

// Give out offsets, add each kernel's section to Link::sections, and report any that is too large.
void LayOutSharedMemory(Program& program);
void LayOutLiterals(Program& program);

void WriteLiteralBanks(const Program& program);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_KERNEL_MEMORY_H_
