// Which GPU a cubin is for, and what it asks of the driver: e_flags, .note.nv.cuinfo, .nv.compat.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_

#include <cstdint>
#include <string_view>

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Both return 80 for sm_80, and fail on an architecture that toylink does not link for.
int ParseArchitecture(std::string_view name);
int ArchitectureOf(const ObjectFile& file);

// The output's e_flags, which also locate its .note.nv.cuinfo.
uint32_t HeaderFlags(int architecture, const OutputSection& toolkit_note);

// Combine the inputs' copies of these sections, and fail if they disagree in an unknown way.
void MergeToolkitNotes(const Program& program, ByteBuffer& out);
void MergeCompatRecords(const Program& program, ByteBuffer& out);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_
