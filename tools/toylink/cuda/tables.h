// The tables that follow a linked cubin's code and data: symbols, attributes, the call graph and
// the driver's relocations.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_TABLES_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_TABLES_H_

#include "tools/toylink/cuda/call_graph.h"
#include "tools/toylink/cuda/image.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Numbers the symbols, then appends and writes every table and the headers.
void WriteTables(Program& program, const CallGraph& graph, const Image& image);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_TABLES_H_
