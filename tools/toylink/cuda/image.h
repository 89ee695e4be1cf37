// Lays out a linked cubin. Every address in it is 0: the driver places each section by itself.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_IMAGE_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_IMAGE_H_

#include <cstdint>

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// The sections that open the section table, where nvlink has them, and that finalize fills.
struct Image {
  OutputSection* section_names;
  OutputSection* strings;
  OutputSection* symbols;
  OutputSection* own_tool_note;  // Only in a link without cubins.
  OutputSection* toolkit_note;
  uint64_t segments_offset;
};

// Ends merge: gives each live function's sections outputs of their own, and drops the others.
void SelectSections(Program& program);

// Lays out all that holds code or data, and fills Link::segments. Reports a full constant bank.
Image LayOutCubin(Program& program);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_IMAGE_H_
