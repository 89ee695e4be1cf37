// What a relocation's symbol stands for.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_REFERENT_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_REFERENT_H_

#include <cstdint>

#include "tools/toylink/model/object_file.h"

namespace coppice::toylink::x86_64 {

struct Referent {
  uint64_t address;  // Once there is a layout. For an indirect function, that of its resolver.
  uint8_t type;      // STT_*
  bool moves;        // With a position-independent program: it is neither absolute nor undefined.
  bool discarded = false;
};

// Whether start-up code can correct the pointers in this section for where the program is.
inline bool HoldsMovablePointers(const InputSection& section) {
  return (section.output->header.sh_flags & elf::SHF_WRITE) && (section.flags & elf::SHF_ALLOC) &&
         section.kind != InputSection::Kind::kFrames;
}

// For symbol `index` of `file`, in a relocation with this addend. The addend is not included.
inline Referent FindReferent(const ObjectFile& file, uint32_t index, uint64_t addend) {
  if (const Symbol* symbol = file.global(index))
    return {symbol->value, symbol->type, symbol->section != nullptr || symbol->in_image};
  const ElfSymbol symbol = file.SymbolAt(index);
  const uint32_t section_index = file.SectionIndexOf(symbol, index);
  if (section_index == 0) return {symbol.st_value, symbol.getType(), /*moves=*/false};
  const InputSection* section = file.sections[section_index];
  if (section == nullptr || !section->live)
    return {0, symbol.getType(), /*moves=*/false, /*discarded=*/true};
  // With a section symbol it is the addend that says which piece of a merged section is meant.
  if (symbol.getType() != elf::STT_SECTION) addend = 0;
  return {section->AddressOf(symbol.st_value + addend) - addend, symbol.getType(), /*moves=*/true};
}

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_REFERENT_H_
