#include "tools/toylink/model/object_file.h"

#include <algorithm>
#include <limits>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

ObjectFile::ObjectFile(std::string_view name, Bytes bytes, InputFile& source)
    : name_(name), bytes_(bytes), source_(&source) {
  CheckHeader();
  FindSectionTable();
  FindSymbolTable();
}

void ObjectFile::CheckHeader() const {
  const std::string_view text =
      AsText(Window::Fetch(bytes_.first(std::min<size_t>(bytes_.size(), 4))));
  if (text.starts_with("BC\xc0\xde") || text.starts_with("\xde\xc0\x17\x0b")) {
    Corrupt("LTO objects (LLVM bitcode) are not supported; compile without -flto");
  }
  if (text.starts_with("\xed\x43\x4e\x7f")) {
    Corrupt("LTO input (NVVM IR) is not supported; compile without -dlto, or %s", kUseNvlink);
  }
  if (text.starts_with("\x50\xed\x55\xba")) {
    Corrupt("is a fatbin; name the GPU to link for with -arch");
  }
  if (!text.starts_with(elf::ElfMagic)) Corrupt("not an ELF file");
  if (bytes_.size() < sizeof(FileHeader)) Corrupt("cut short: the ELF header is incomplete");
  const FileHeader file = header();
  if (file.getFileClass() != elf::ELFCLASS64 || file.getDataEncoding() != elf::ELFDATA2LSB) {
    Corrupt("for another machine: not a 64-bit little-endian ELF file");
  }
  if (file.e_type == elf::ET_DYN) {
    Corrupt("is a shared library, and dynamic linking is not supported; link with -static");
  }
  if (file.e_type != elf::ET_REL) {
    Corrupt("not a relocatable object (ELF type %d)%s", file.e_type,
            file.e_machine == elf::EM_CUDA ? "; compile with -rdc=true" : "");
  }
}

void ObjectFile::FindSectionTable() {
  const FileHeader file = header();
  if (file.e_shoff == 0) Corrupt("has no section table");
  if (file.e_shentsize != sizeof(SectionHeader))
    Corrupt("invalid section header size %d", file.e_shentsize);
  const auto table = [&](uint64_t count) {
    if (count > std::numeric_limits<uint32_t>::max() ||
        !Fits(file.e_shoff, count * sizeof(SectionHeader), bytes_.size())) {
      Corrupt("cut short: the section table ends past the end of the file");
    }
    return bytes_.subspan(file.e_shoff, count * sizeof(SectionHeader));
  };
  // Numbers too large for the file header are in the first section header.
  const auto first = Load<SectionHeader>(Window::Fetch(table(1)).data());
  headers_ = table(file.e_shnum != 0 ? file.e_shnum : first.sh_size);
  section_names_ =
      StringTable(file.e_shstrndx != elf::SHN_XINDEX ? file.e_shstrndx : first.sh_link);
}

void ObjectFile::FindSymbolTable() {
  for (size_t i = 1; i < headers().size(); ++i) {
    const SectionHeader section = headers()[i];
    if (section.sh_type == elf::SHT_SYMTAB_SHNDX) {
      extended_indices_ = MappedContents(section);
    } else if (section.sh_type == elf::SHT_SYMTAB) {
      if (!symbols_.empty()) Corrupt("has more than one symbol table");
      if (section.sh_entsize != sizeof(ElfSymbol) || section.sh_size % sizeof(ElfSymbol) != 0) {
        Corrupt("invalid symbol table size");
      }
      symbols_ = MappedContents(section);
      symbol_names_ = StringTable(section.sh_link);
    }
  }
  // Not taken from sh_info, so that files that mix locals among their globals can be read.
  while (first_global_ < symbols().size() &&
         (first_global_ == 0 || symbols()[first_global_].getBinding() == elf::STB_LOCAL)) {
    ++first_global_;
  }
}

Bytes ObjectFile::StringTable(uint64_t index) const {
  const SectionHeader section = Section(index);
  const Bytes table = MappedContents(section);
  if (section.sh_type != elf::SHT_STRTAB || table.empty() || Window::Fetch(table.last(1))[0] != 0) {
    Corrupt("section %d is not a valid string table", index);
  }
  return table;
}

SectionHeader ObjectFile::Section(uint64_t index) const {
  if (index >= headers().size()) Corrupt("section index %d is out of range", index);
  return headers()[index];
}

std::string_view ObjectFile::SectionName(const SectionHeader& header) const {
  if (header.sh_name >= section_names_.size()) Corrupt("a section's name is out of range");
  return AsText(Window::Fetch(section_names_)).data() + header.sh_name;
}

Bytes ObjectFile::MappedContents(const SectionHeader& header) const {
  if (header.sh_type == elf::SHT_NOBITS) return {};
  if (!Fits(header.sh_offset, header.sh_size, bytes_.size())) {
    const bool named = header.sh_name < section_names_.size();
    Corrupt("cut short: section %s ends past the end of the file",
            named ? SectionName(header) : "(unnamed)");
  }
  return bytes_.subspan(header.sh_offset, header.sh_size);
}

Relocations ObjectFile::RelocationsOf(const InputSection& section) const {
  if (section.relocation_index == 0) return {};
  const SectionHeader table = headers()[section.relocation_index];
  if (section.has_more_relocations)
    Corrupt("%s has more than one relocation section", section.name());
  if (table.sh_type != elf::SHT_RELA || table.sh_size % sizeof(Relocation) != 0) {
    Corrupt("%s is not a valid RELA section", SectionName(table));
  }
  return Relocations(Contents(table));
}

std::string_view ObjectFile::SymbolName(const ElfSymbol& symbol) const {
  if (symbol.st_name >= symbol_names_.size()) Corrupt("a symbol's name is out of range");
  return AsText(Window::Fetch(symbol_names_)).data() + symbol.st_name;
}

std::string_view ObjectFile::NameOfSymbol(uint32_t index) const {
  const ElfSymbol symbol = SymbolAt(index);
  if (symbol.getType() != elf::STT_SECTION) return SymbolName(symbol);
  return SectionName(headers()[SectionIndexOf(symbol, index)]);
}

uint32_t ObjectFile::ExtendedSectionIndexOf(const ElfSymbol& symbol, uint32_t index) const {
  if (symbol.st_shndx == elf::SHN_ABS || IsCommon(symbol)) return 0;
  const PackedArray<uint32_t> indices(Window::Fetch(extended_indices_));
  if (symbol.st_shndx != elf::SHN_XINDEX || index >= indices.size() ||
      indices[index] >= headers().size()) {
    Corrupt("symbol %s has an invalid section index", SymbolName(symbol));
  }
  return indices[index];
}

}  // namespace coppice::toylink
