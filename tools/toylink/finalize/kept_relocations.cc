#include "tools/toylink/finalize/kept_relocations.h"

#include <algorithm>
#include <string>
#include <tuple>

#include "tools/toylink/finalize/headers.h"

namespace coppice::toylink {
namespace {

// Makes the relocation refer to the output's symbol table. One against something that was dropped
// becomes type 0, which is "none" on every machine.
void Renumber(Relocation& relocation, const ObjectFile& file, const SymbolIndices& indices) {
  const uint32_t index = relocation.getSymbol();
  if (index == 0) return;
  uint32_t renumbered = 0;
  if (relocation.getType() != 0) {
    const ElfSymbol symbol = file.SymbolAt(index);
    const InputSection* section = file.SectionOfSymbol(index);
    if (file.global(index) != nullptr || symbol.getType() != elf::STT_SECTION) {
      renumbered = indices.Of(file, index);
    } else if (section != nullptr && section->live) {
      renumbered = indices.by_section[section->output->index];
      const uint64_t target = symbol.st_value + relocation.r_addend;
      relocation.r_addend =
          static_cast<int64_t>(section->AddressOf(target) - section->output->address());
    }
  }
  if (renumbered == 0) relocation = {relocation.r_offset, 0, 0};
  relocation.setSymbol(renumbered);
}

}  // namespace

std::span<Relocation> KeptRelocations::Keep(const Patch& patch) {
  const size_t count = patch.relocations.size();
  if (count == 0) return {};
  const std::span<Relocation> copy(link_.elf_memory->NewArray<Relocation>(count), count);
  for (size_t i = 0; i < count; ++i) {
    copy[i] = patch.relocations[i];
    copy[i].r_offset =
        patch.address + patch.section.PointerOffset(copy[i].r_offset - patch.input_offset);
  }
  std::lock_guard lock(mutex_);
  runs_.push_back({&patch.section, patch.address, copy});
  return copy;
}

void KeptRelocations::Write(const SymbolIndices& indices) {
  std::ranges::sort(runs_, {}, [](const Run& run) {
    return std::tuple(run.section->output->index, run.address, run.section->file->order,
                      run.section->index);
  });
  ByteBuffer table;
  for (auto run = runs_.begin(); run != runs_.end(); table.Clear()) {
    const OutputSection& output = *run->section->output;
    for (; run != runs_.end() && run->section->output == &output; ++run) {
      for (Relocation relocation : run->relocations) {
        Renumber(relocation, *run->section->file, indices);
        table.AppendValue(relocation);
      }
    }
    SectionHeader& header = AppendSection(link_, ".rela" + std::string(output.name), elf::SHT_RELA,
                                          alignof(Relocation), table.size())
                                ->header;
    header.sh_flags = elf::SHF_INFO_LINK;
    header.sh_entsize = sizeof(Relocation);
    header.sh_link = indices.table->index;
    header.sh_info = output.index;
    link_.output.Write(header.sh_offset, table.bytes());
  }
}

}  // namespace coppice::toylink
