// The attributes in .nv.info sections, which tell the driver what each function needs.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_ATTRIBUTES_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_ATTRIBUTES_H_

#include <cstdint>

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Fills in the cubin's functions. Fails on any attribute that has not been compared with nvlink.
void ReadAttributes(Cubin& cubin);

// Whether the kernels that reach the function inherit attributes from it, other than registers and
// stack. Functions must be known to be live or dead.
bool BequeathsAttributes(const Function& function);

// The number of block barriers that the kernel needs.
uint32_t BarriersOf(const Program& program, const Kernel& kernel);

// Append the contents of .nv.info and of a function's own section. `kernel` is null if the function
// is none, and `bank_symbol` is the section symbol of its parameters.
void AppendProgramInfo(const Program& program, ByteBuffer& out);
void AppendFunctionInfo(const Program& program, const Function& function, const Kernel* kernel,
                        uint32_t bank_symbol, ByteBuffer& out);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_ATTRIBUTES_H_
