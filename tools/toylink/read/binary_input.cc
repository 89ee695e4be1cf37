#include "tools/toylink/read/binary_input.h"

#include <algorithm>
#include <string>

#include "absl/strings/ascii.h"
#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {

InputFile& WrapInObject(const InputFile& file) {
  enum : uint16_t { kData = 1, kSymbols, kNames, kSectionCount };
  std::string names(1, '\0');
  const auto add_name = [&names](const std::string& name) -> uint32_t {
    names.append(name).push_back('\0');
    return names.size() - name.size() - 1;
  };
  std::string stem = "_binary_" + std::string(file.path);
  std::ranges::replace_if(
      stem, [](char c) { return !absl::ascii_isalnum(c); }, '_');
  const uint64_t size = file.bytes.size();
  constexpr uint8_t kGlobal = elf::STB_GLOBAL << 4;
  const ElfSymbol symbols[] = {{},
                               {add_name(stem + "_start"), kGlobal, 0, kData, 0, 0},
                               {add_name(stem + "_end"), kGlobal, 0, kData, size, 0},
                               {add_name(stem + "_size"), kGlobal, 0, elf::SHN_ABS, size, 0}};
  const uint32_t data_name = add_name(".data");

  const uint64_t symbols_at = sizeof(FileHeader) + kSectionCount * sizeof(SectionHeader);
  const uint64_t names_at = symbols_at + sizeof(symbols);
  const uint64_t data_at = names_at + names.size();
  const SectionHeader sections[kSectionCount] = {
      {},
      {data_name, elf::SHT_PROGBITS, elf::SHF_ALLOC | elf::SHF_WRITE, 0, data_at, size, 0, 0, 1, 0},
      {0, elf::SHT_SYMTAB, 0, 0, symbols_at, sizeof(symbols), kNames, 1, 8, sizeof(ElfSymbol)},
      {0, elf::SHT_STRTAB, 0, 0, names_at, names.size(), 0, 0, 1, 0}};
  FileHeader header = MakeFileHeader(elf::EM_X86_64);
  header.e_type = elf::ET_REL;
  header.e_shoff = sizeof(FileHeader);
  header.e_shnum = kSectionCount;
  header.e_shstrndx = kNames;

  ByteBuffer image;
  image.Reserve(data_at + size);
  image.AppendValue(header);
  image.AppendValue(sections);
  image.AppendValue(symbols);
  image.Append(names);
  file.CopyOut(file.bytes, image.Extend(size));
  return *New<InputFile>(InputFile{
      .owner = file.owner, .path = file.path, .bytes = image.Release(), .synthetic = true});
}

}  // namespace coppice::toylink
