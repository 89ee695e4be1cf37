#include "tools/toylink/finalize/headers.h"

#include <algorithm>

namespace coppice::toylink {

OutputSection* AppendSection(Link& link, std::string_view name, uint32_t type, uint64_t alignment,
                             uint64_t size) {
  OutputSection* section = link.AddSection(name, type, 0, alignment, size);
  section->header.sh_offset = AlignUp(link.file_size, alignment);
  link.file_size = section->header.sh_offset + size;
  return section;
}

void WriteHeaders(Link& link, FileHeader header, OutputSection* name_table) {
  if (name_table == nullptr) name_table = link.AddSection(".shstrtab", elf::SHT_STRTAB, 0, 1, 0);
  name_table->header.sh_offset = link.file_size;
  size_t names_size = 1;
  for (const OutputSection* section : link.sections) names_size += section->name.size() + 1;
  if (names_size > UINT32_MAX) Fail("the sections' names take more than 4 GiB");
  name_table->header.sh_size = names_size;

  std::vector<char, MemSpaceAllocator<char>> names(names_size, &link.records);
  std::vector<SectionHeader, MemSpaceAllocator<SectionHeader>> table(link.sections.size() + 1,
                                                                     &link.records);
  size_t name_offset = 1;
  for (size_t i = 0; i < link.sections.size(); ++i) {
    const OutputSection& section = *link.sections[i];
    table[i + 1] = section.header;
    table[i + 1].sh_name = name_offset;
    name_offset += section.name.copy(&names[name_offset], section.name.size()) + 1;
  }

  // Numbers too large for the file header go in the first section header.
  header.e_shnum = table.size() < elf::SHN_LORESERVE ? table.size() : 0;
  header.e_shstrndx =
      name_table->index < elf::SHN_LORESERVE ? name_table->index : uint32_t{elf::SHN_XINDEX};
  if (header.e_shnum == 0) table[0].sh_size = table.size();
  if (header.e_shstrndx == elf::SHN_XINDEX) table[0].sh_link = name_table->index;
  header.e_phnum = link.segments.size();
  header.e_shoff = AlignUp(link.file_size + names_size, alignof(SectionHeader));
  link.file_size = header.e_shoff + table.size() * sizeof(SectionHeader);

  link.output.Reserve(link.file_size);
  link.output.Write(name_table->header.sh_offset, BytesOf(names.data(), names.size()));
  link.output.Write(header.e_shoff, BytesOf(table.data(), table.size()));
  link.output.Write(header.e_phoff, BytesOf(link.segments.data(), link.segments.size()));
  link.output.Write(0, BytesOf(&header));
}

}  // namespace coppice::toylink
