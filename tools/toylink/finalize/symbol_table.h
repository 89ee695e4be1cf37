// An executable's .symtab and .strtab.

#ifndef COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_
#define COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_

#include <span>

#include "tools/toylink/layout/linker_symbols.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Appends and writes them: each file's local symbols, then each file's global ones, then the
// linker's. Returns whether any is of a kind that only the GNU ABI has.
bool WriteSymbolTable(Link& link, std::span<const LinkerSymbols::Entry> linker_symbols);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_FINALIZE_SYMBOL_TABLE_H_
