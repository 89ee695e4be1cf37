// Which GPU a link or a cubin is for.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_

#include <cstdint>
#include <string>

#include "tools/toylink/model/object_file.h"
#include "tools/toylink/model/options.h"
#include "tools/toylink/model/sections.h"

namespace coppice::toylink::cuda {

struct Architecture {
  // Whether it takes cubins for this number: its own, and some earlier ones of its family.
  bool Runs(uint32_t cubin_number) const;

  std::string name() const;

  uint32_t number = 0;      // 80 for sm_80.
  bool specific = false;    // As sm_90a, which has instructions that later GPUs lack.
  bool is_virtual = false;  // As compute_80.
};

// Both fail on an architecture that toylink does not link for.
Architecture ParseArchitecture(const Options& options);
uint32_t ArchitectureOf(const ObjectFile& file);

// The output's e_flags, which also locate its .note.nv.cuinfo.
uint32_t HeaderFlags(Architecture architecture, const OutputSection& toolkit_note);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_ARCHITECTURE_H_
