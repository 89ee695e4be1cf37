#include "tools/toylink/model/elf.h"

#include <algorithm>

namespace coppice::toylink {

FileHeader MakeFileHeader(uint16_t machine) {
  FileHeader header = {};
  std::copy_n(elf::ElfMagic, 4, header.e_ident);
  header.e_ident[elf::EI_CLASS] = elf::ELFCLASS64;
  header.e_ident[elf::EI_DATA] = elf::ELFDATA2LSB;
  header.e_ident[elf::EI_VERSION] = elf::EV_CURRENT;
  header.e_type = elf::ET_EXEC;
  header.e_machine = machine;
  header.e_version = elf::EV_CURRENT;
  header.e_phoff = sizeof(FileHeader);
  header.e_ehsize = sizeof(FileHeader);
  header.e_phentsize = sizeof(ProgramHeader);
  header.e_shentsize = sizeof(SectionHeader);
  return header;
}

}  // namespace coppice::toylink
