// Relocations: those that the linker applies, and those that it passes on to the driver.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_RELOCATIONS_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_RELOCATIONS_H_

#include <cstdint>

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Fills Part::fixups. Fails on any type, or use of one, that has not been compared with nvlink.
void ReadRelocations(Cubin& cubin);

// Whether the fixup puts a variable's offset into an instruction.
bool FillsField(const Fixup& fixup);

// Copies a section and applies its fixups. Variables must have their places.
void CopyAndRelocate(const Cubin& cubin, const InputSection& section, MutableBytes out);

// Appends those of the part's fixups that are left to the driver, each in the form that it had.
// Symbols must have their numbers.
void AppendDriverRelocations(const Cubin& cubin, const Part& part, ByteBuffer& rel,
                             ByteBuffer& rela);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_RELOCATIONS_H_
