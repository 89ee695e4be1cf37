#include "tools/toylink/cuda/image.h"

#include <algorithm>
#include <span>

#include "tools/toylink/cuda/kernel_memory.h"
#include "tools/toylink/layout/image.h"
#include "tools/toylink/merge/gather.h"

namespace coppice::toylink::cuda {
namespace {

constexpr uint64_t kSegmentAlignment = 8;

// The order of the file, and of the section table.
enum class Region : uint8_t { kDebug, kNotes, kBanks, kCode, kData, kZeros };

Region RegionOf(const OutputSection* section) {
  const SectionHeader& header = section->header;
  if (!section->loaded()) return header.sh_type == elf::SHT_NOTE ? Region::kNotes : Region::kDebug;
  if (header.sh_flags & elf::SHF_WRITE)
    return section->has_bytes() ? Region::kData : Region::kZeros;
  return header.sh_flags & elf::SHF_EXECINSTR ? Region::kCode : Region::kBanks;
}

void CheckConstantBank(const OutputSection& bank) {
  const auto past = std::ranges::find_if(bank.members, [](const InputSection* member) {
    return member->offset + member->size > kMaxBankSize;
  });
  if (past == bank.members.end()) return;
  Fail("%s: constant bank 3 overflows: __constant__ data takes %d bytes; the limit is %d",
       (*past)->file->name(), bank.header.sh_size, kMaxBankSize);
}

void MarkBankEnd(const Program& program, uint32_t offset) {
  for (const Cubin& cubin : program.cubins) {
    if (cubin.bank_end != nullptr) cubin.bank_end->offset = offset;
  }
}

void SettleGatheredSection(const Program& program, OutputSection& section) {
  const InputSection& first = *section.members.front();
  section.header.sh_flags = first.flags;
  if (section.loaded() && section.has_bytes()) section.header.sh_type = elf::SHT_PROGBITS;
  PlaceMembers(section);
  if (program.cubins[first.file->order].PartOf(first).role == Role::kConstants) {
    CheckConstantBank(section);
    MarkBankEnd(program, section.header.sh_size);
  }
}

Image OrderSections(Link& link) {
  ArenaVector<OutputSection*> contents;
  contents.swap(link.sections);
  std::ranges::stable_sort(contents, {}, RegionOf);
  const auto loaded = std::ranges::find_if(contents, &OutputSection::loaded);
  Image image = {};
  image.section_names = link.AddSection(".shstrtab", elf::SHT_STRTAB, 0, 1, 0);
  image.strings = link.AddSection(".strtab", elf::SHT_STRTAB, 0, 1, 0);
  image.symbols = link.AddSection(".symtab", elf::SHT_SYMTAB, 0, 8, 0);
  link.sections.insert(link.sections.end(), contents.begin(), loaded);
  if (link.files.empty()) {
    image.own_tool_note = link.AddSection(".note.nv.tkinfo", elf::SHT_NOTE, kToolNotesFlag, 4, 0);
  }
  image.toolkit_note = link.AddSection(".note.nv.cuinfo", elf::SHT_NOTE, kToolkitNoteFlag, 4, 0);
  link.sections.insert(link.sections.end(), loaded, contents.end());
  for (size_t i = 0; i < link.sections.size(); ++i) link.sections[i]->index = i + 1;
  return image;
}

// Gives out file offsets. Returns a segment for the read-only sections and one for the writable.
ArenaVector<ProgramHeader> PlaceSections(Link& link) {
  ArenaVector<ProgramHeader> loads;
  link.file_size = sizeof(FileHeader);
  for (OutputSection* section : link.sections) {
    SectionHeader& header = section->header;
    header.sh_offset = AlignUp(link.file_size, section->has_bytes() ? header.sh_addralign : 1);
    if (section->loaded()) {
      const uint32_t flags = elf::PF_R | (header.sh_flags & elf::SHF_WRITE ? elf::PF_W : elf::PF_X);
      if (loads.empty() || loads.back().p_flags != flags) {
        header.sh_offset = AlignUp(header.sh_offset, kSegmentAlignment);
        loads.push_back({elf::PT_LOAD, flags, header.sh_offset, 0, 0, 0, 0, kSegmentAlignment});
      }
      ProgramHeader& load = loads.back();
      if (section->has_bytes()) {
        load.p_memsz = load.p_filesz = header.sh_offset + header.sh_size - load.p_offset;
      } else {
        load.p_memsz = AlignUp(load.p_memsz, header.sh_addralign) + header.sh_size;
      }
    }
    link.file_size = header.sh_offset + (section->has_bytes() ? header.sh_size : 0);
  }
  return loads;
}

// The table describes itself twice, first and last. Returns its offset.
uint64_t PlaceSegmentTable(Link& link, std::span<const ProgramHeader> loads) {
  const uint64_t offset = AlignUp(link.file_size, kSegmentAlignment);
  const uint64_t size = (loads.size() + 2) * sizeof(ProgramHeader);
  ProgramHeader table = {elf::PT_PHDR, elf::PF_R | elf::PF_X, offset, 0, 0, size,
                         size,         kSegmentAlignment};
  link.segments.push_back(table);
  link.segments.insert(link.segments.end(), loads.begin(), loads.end());
  table.p_type = elf::PT_LOAD;
  link.segments.push_back(table);
  link.file_size = offset + size;
  return offset;
}

}  // namespace

void SelectSections(Program& program) {
  for (const Cubin& cubin : program.cubins) {
    for (const Part& part : cubin.parts) {
      InputSection& section = *part.section;
      section.live = part.role <= Role::kToolNotes && (!part.owner || part.owner->entity->live);
      if (section.live && part.owner != nullptr) {
        section.output = OutputSection::Create(program.link.elf_memory, {section.name(), 0});
      }
    }
  }
  AssignMembers(program.link);
}

Image LayOutCubin(Program& program) {
  Link& link = program.link;
  MarkBankEnd(program, UINT32_MAX);  // What nvlink gives a program without the bank.
  for (OutputSection* section : link.sections) SettleGatheredSection(program, *section);
  LayOutLiterals(program);
  LayOutSharedMemory(program);
  Image image = OrderSections(link);
  image.segments_offset = PlaceSegmentTable(link, PlaceSections(link));
  AssignSymbolAddresses(link);
  return image;
}

}  // namespace coppice::toylink::cuda
