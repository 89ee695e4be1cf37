// An executable's .symtab and .strtab.

#ifndef COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_
#define COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_

#include <cstdint>
#include <span>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/layout/linker_symbols.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Where symbols are in .symtab, for relocations that stay in the output. 0 for one that is not.
struct SymbolIndices {
  // Makes room in the current arena.
  explicit SymbolIndices(const Link& link);

  // Of what symbol `index` of `file` resolves to.
  uint32_t Of(const ObjectFile& file, uint32_t index) const;

  const OutputSection* table = nullptr;
  ArenaVector<std::span<uint32_t>> by_file;  // For each file's own symbols and winning definitions.
  ArenaVector<uint32_t> by_section;          // For STT_SECTION symbols, by OutputSection::index.
  ArenaFlatHashMap<const Symbol*, uint32_t> others;  // The linker's, and undefined ones.
};

// Appends and writes them: each file's local symbols, then each file's global ones, then the
// linker's. Returns whether any is of a kind that only the GNU ABI has. With `indices`, it also
// lists the sections and the undefined symbols, and says where everything went.
bool WriteSymbolTable(Link& link, std::span<const LinkerSymbols::Entry> linker_symbols,
                      SymbolIndices* indices = nullptr);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_
