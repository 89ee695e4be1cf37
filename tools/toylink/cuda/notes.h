// The sections that say what made a cubin, and what it asks of the driver.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_NOTES_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_NOTES_H_

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// The contents of .note.nv.tkinfo when there is no cubin to bring any.
void AppendOwnToolNote(ByteBuffer& out);

// Combine the inputs' .note.nv.cuinfo and .nv.compat, and fail if they disagree in an unknown way.
void MergeToolkitNotes(const Program& program, ByteBuffer& out);
void MergeCompatRecords(const Program& program, ByteBuffer& out);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_NOTES_H_
