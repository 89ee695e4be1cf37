// Carries symbol resolution over to entities, with the rules that are particular to device code.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_BIND_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_BIND_H_

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// Chooses among the copies of each weak function, and points Cubin::entities at what each name
// resolves to. Reports declarations that contradict their definition.
void BindEntities(Program& program);

// Reports the undefined variables, and the live undefined functions that the driver does not have.
void ReportUndefined(Program& program);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_BIND_H_
