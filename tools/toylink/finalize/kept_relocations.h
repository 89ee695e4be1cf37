// --emit-relocs: relocations that stay in the program, for tools that analyse or rewrite it.

#ifndef COPPICE_TOOLS_TOYLINK_FINALIZE_KEPT_RELOCATIONS_H_
#define COPPICE_TOOLS_TOYLINK_FINALIZE_KEPT_RELOCATIONS_H_

#include <cstdint>
#include <mutex>
#include <span>

#include "tools/toylink/finalize/symbol_table.h"
#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/patch.h"

namespace coppice::toylink {

class KeptRelocations {
 public:
  explicit KeptRelocations(Link& link) : link_(link) {}

  // In relocate: keeps a copy of the patch's relocations, at their final addresses. The target
  // corrects the copy where it rewrites an instruction. Thread-safe.
  std::span<Relocation> Keep(const Patch& patch);

  // After the symbol table: appends .rela.NAME for each section that has any.
  void Write(const SymbolIndices& indices);

 private:
  // The relocations of one patch. They still have the input's symbol indices.
  struct Run {
    const InputSection* section;
    uint64_t address;
    std::span<Relocation> relocations;
  };

  Link& link_;
  std::mutex mutex_;
  ArenaVector<Run> runs_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_FINALIZE_KEPT_RELOCATIONS_H_
