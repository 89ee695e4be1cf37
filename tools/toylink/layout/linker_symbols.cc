#include "tools/toylink/layout/linker_symbols.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/init/values.h"

namespace coppice::toylink {
namespace {

bool IsCIdentifier(std::string_view name) {
  return !absl::ascii_isdigit(name.front()) &&
         std::ranges::all_of(name, [](char c) { return absl::ascii_isalnum(c) || c == '_'; });
}

}  // namespace

Symbol* LinkerSymbols::Provide(std::string_view name) {
  Symbol* symbol = link_.symbols->Find(name);
  if (symbol == nullptr || symbol->defined() || !symbol->referenced) return nullptr;
  symbol->definition = Definition::kLinker;
  symbol->file = nullptr;
  symbol->in_image = true;
  entries_.push_back({symbol});
  return symbol;
}

void LinkerSymbols::DeclareBound(std::string_view name, Place place, std::string_view section_name,
                                 OutputSection* section) {
  if (Provide(name) == nullptr) return;
  bounds_.push_back({entries_.size() - 1, place, section, section_name});
  if (section != nullptr && !link_.options.start_stop_gc) section->retained = true;
}

ArenaVector<Symbol*> LinkerSymbols::Declare() {
  using enum Place;
  for (const char* name : {"_edata", "__bss_start", "_end"})
    link_.symbols->Intern(name)->referenced = true;
  for (const char* name : {"__ehdr_start", "__executable_start", "__dso_handle"})
    DeclareBound(name, kHeader, {});
  for (const char* name : {"etext", "_etext", "__etext"}) DeclareBound(name, kEndOfCode, {});
  for (const char* name : {"edata", "_edata", "__bss_start"}) DeclareBound(name, kEndOfData, {});
  for (const char* name : {"end", "_end"}) DeclareBound(name, kEndOfImage, {});
  for (const auto& [stem, section] : {std::pair{"__preinit_array", ".preinit_array"},
                                      {"__init_array", ".init_array"},
                                      {"__fini_array", ".fini_array"},
                                      {"__rela_iplt", ".rela.iplt"}}) {
    DeclareBound(std::string(stem) + "_start", kSectionStart, section);
    DeclareBound(std::string(stem) + "_end", kSectionEnd, section);
  }
  DeclareBound("__tdata_start", kSectionStart, ".tdata");
  DeclareBound("__GNU_EH_FRAME_HDR", kSectionStart, ".eh_frame_hdr");
  DeclareBound("_GLOBAL_OFFSET_TABLE_", kSectionStart, ".got");
  if (link_.options.pie) DeclareBound("_DYNAMIC", kSectionStart, ".dynamic");
  DeclareSectionBounds();
  DeclareAliases();

  const Options& options = link_.options;
  ArenaVector<Symbol*> roots = {link_.symbols->Intern(link_.entry)};
  if (!roots[0]->defined() && !TryParseNumber(link_.entry)) {
    link_.Complain(absl::StrFormat(
        "undefined symbol: %s\n  needed as the entry point; -e names another", link_.entry));
  }
  for (const std::string_view name : link_.undefined) roots.push_back(link_.symbols->Intern(name));
  for (const std::string_view name : options.required) {
    roots.push_back(link_.symbols->Intern(name));
    if (roots.back()->defined()) continue;
    link_.diagnostics.Error(
        absl::StrFormat("undefined symbol: %s\n  needed by --require-defined", Demangle(name)));
  }
  for (const Alias& alias : aliases_) roots.push_back(entries_[alias.entry].symbol);
  return roots;
}

void LinkerSymbols::DeclareSectionBounds() {
  for (const ObjectFile* file : link_.files) {
    for (const InputSection& section : file->kept) {
      OutputSection* output = section.output;
      if (!output->loaded() || output->retained || !IsCIdentifier(output->name)) continue;
      DeclareBound("__start_" + std::string(output->name), Place::kSectionStart, {}, output);
      DeclareBound("__stop_" + std::string(output->name), Place::kSectionEnd, {}, output);
    }
  }
}

void LinkerSymbols::DeclareAliases() {
  ArenaFlatHashMap<const Symbol*, const SymbolAssignment*> last;
  for (const SymbolAssignment& assignment : link_.assignments) {
    last[link_.symbols->Find(assignment.name)] = &assignment;
  }
  for (const SymbolAssignment& assignment : link_.assignments) {
    Symbol* symbol = link_.symbols->Find(assignment.name);
    if (last[symbol] != &assignment) continue;
    Alias alias = {entries_.size(), symbol, 0};
    for (size_t steps = 0; alias.base != nullptr && last.contains(alias.base); ++steps) {
      if (steps == last.size()) Fail("%s is defined in terms of itself", assignment.name);
      const SymbolAssignment& step = *last[alias.base];
      alias.offset += step.offset;
      alias.base = step.base.empty() ? nullptr : link_.symbols->Find(step.base);
    }
    if (alias.base != nullptr) {
      if (!alias.base->defined())
        Fail("undefined symbol: %s\n  needed for the value of %s", Demangle(alias.base->name()),
             assignment.name);
      symbol->section = alias.base->section;
      symbol->type = alias.base->type;
      symbol->in_image = alias.base->in_image;
    }
    if (assignment.hidden) symbol->visibility = elf::STV_HIDDEN;
    entries_.push_back({symbol});
    aliases_.push_back(alias);
  }
}

void LinkerSymbols::Assign() {
  for (const Bound& bound : bounds_) AssignBound(bound);
  for (const Alias& alias : aliases_) {
    Entry& entry = entries_[alias.entry];
    entry.symbol->value = (alias.base ? alias.base->value : 0) + alias.offset;
    if (entry.symbol->section != nullptr) entry.section = entry.symbol->section->output;
  }
  for (Entry& entry : entries_) {
    // In the symbol table, a debugger moves only those with the program that have a section.
    if (link_.options.pie && entry.symbol->in_image && entry.section == nullptr)
      entry.section = link_.sections.front();
  }
}

void LinkerSymbols::AssignBound(const Bound& bound) {
  const OutputSection* section = bound.section;
  if (section != nullptr && section->index == 0) section = nullptr;  // --gc-sections emptied it.
  if (!bound.section_name.empty()) section = link_.FindSection(bound.section_name);
  const auto last_that = [this](auto test) -> const OutputSection* {
    // Large data, which has a flag of the processor's, lies beyond what these symbols bound.
    const auto found = std::find_if(
        link_.sections.rbegin(), link_.sections.rend(), [&](const OutputSection* each) {
          return each->loaded() && !(each->header.sh_flags & elf::SHF_MASKPROC) && test(*each);
        });
    return found == link_.sections.rend() ? nullptr : *found;
  };
  if (bound.place == Place::kEndOfCode) {
    section = last_that(
        [](const OutputSection& each) { return each.header.sh_flags & elf::SHF_EXECINSTR; });
  } else if (bound.place == Place::kEndOfData) {
    section = last_that([](const OutputSection& each) { return each.has_bytes(); });
  } else if (bound.place == Place::kEndOfImage) {
    section = last_that([](const OutputSection& each) {
      return each.has_bytes() || !(each.header.sh_flags & elf::SHF_TLS);
    });
  }
  Entry& entry = entries_[bound.entry];
  entry.section = section;
  // Both bounds of a missing section are the same address, so that it reads as empty.
  entry.symbol->value = section == nullptr                    ? link_.segments.front().p_vaddr
                        : bound.place == Place::kSectionStart ? section->address()
                                                              : section->end();
}

uint64_t LinkerSymbols::entry_point() const {
  const Symbol* entry = link_.symbols->Find(link_.entry);
  return entry->defined() ? entry->value : TryParseNumber(link_.entry).value_or(0);
}

}  // namespace coppice::toylink
