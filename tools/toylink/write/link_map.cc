#include "tools/toylink/write/link_map.h"

#include <algorithm>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/demangle.h"

namespace coppice::toylink {
namespace {

using SymbolsBySection = ArenaFlatHashMap<const InputSection*, ArenaVector<const Symbol*>>;

SymbolsBySection GroupSymbols(const Link& link) {
  SymbolsBySection symbols;
  for (const ObjectFile* file : link.files) {
    for (uint32_t i = file->first_global(); i < file->symbols().size(); ++i) {
      const Symbol* symbol = file->global(i);
      if (symbol != nullptr && symbol->file == file && symbol->index == i)
        symbols[symbol->section].push_back(symbol);
    }
  }
  for (auto& [section, list] : symbols) std::ranges::stable_sort(list, {}, &Symbol::value);
  return symbols;
}

}  // namespace

std::string LinkMap(const Link& link) {
  std::string text;
  if (!link.extractions.empty())
    text += "Archive members, and the symbol that each was needed for\n\n";
  for (const auto [member, symbol] : link.extractions) {
    absl::StrAppendFormat(&text, "%s  %s\n", member->name(), Demangle(symbol->name()));
  }
  absl::StrAppendFormat(&text, "\n%16s %10s %6s  Output section, input section, symbol\n",
                        "Address", "Size", "Align");
  SymbolsBySection symbols = GroupSymbols(link);
  for (const OutputSection* output : link.sections) {
    absl::StrAppendFormat(&text, "%016x %10x %6d  %s\n", output->address(), output->header.sh_size,
                          output->header.sh_addralign, output->name);
    for (const InputSection* input : output->members) {
      absl::StrAppendFormat(&text, "%016x %10x %6d    %s:(%s)\n", input->address(), input->size,
                            input->alignment(), input->file->name(), input->name());
      for (const Symbol* symbol : symbols[input]) {
        absl::StrAppendFormat(&text, "%016x %10x %6s      %s\n", symbol->value,
                              symbol->file->symbols()[symbol->index].st_size, "",
                              Demangle(symbol->name()));
      }
    }
  }
  return text;
}

}  // namespace coppice::toylink
