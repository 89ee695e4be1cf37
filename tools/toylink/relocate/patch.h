// A run of section bytes on its way to the output, for the target to relocate.

#ifndef COPPICE_TOOLS_TOYLINK_RELOCATE_PATCH_H_
#define COPPICE_TOOLS_TOYLINK_RELOCATE_PATCH_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink {

struct Patch {
  const InputSection& section;
  Relocations relocations;  // Unchecked: they may point outside `bytes`.
  MutableBytes bytes;
  uint64_t input_offset;  // Of bytes[0], in the input section.
  uint64_t address;       // Of bytes[0], in the program.
};

// Called from several threads at once.
using Relocator = absl::FunctionRef<void(const Patch&)>;

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_RELOCATE_PATCH_H_
