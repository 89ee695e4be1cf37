// The sections that a cubin may have.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_SECTION_KINDS_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_SECTION_KINDS_H_

#include <cstdint>
#include <string_view>

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

struct SectionKind {
  // Whether a file may have many, whose names go on after `name`.
  bool is_prefix() const { return name.ends_with('.') || name.ends_with('_'); }

  std::string_view name;
  uint32_t type;
  uint64_t flags;
  Role role;
};

// Fails on any section whose handling has not been compared with nvlink's.
const SectionKind& KindOf(const ObjectFile& file, const SectionHeader& header,
                          std::string_view name);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_SECTION_KINDS_H_
