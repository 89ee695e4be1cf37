// LLVM's ELF records and constants, under short names.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_ELF_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_ELF_H_

#include <cstdint>

#include "llvm/BinaryFormat/ELF.h"
#include "tools/toylink/base/bytes.h"

namespace coppice::toylink {

namespace elf = llvm::ELF;

using FileHeader = elf::Elf64_Ehdr;
using ProgramHeader = elf::Elf64_Phdr;
using SectionHeader = elf::Elf64_Shdr;
using ElfSymbol = elf::Elf64_Sym;
using Relocation = elf::Elf64_Rela;
using Relocations = PackedArray<Relocation>;

inline constexpr uint32_t kElfCompressZstd = 2;  // Newer than LLVM 14.

// No section may be larger, nor the program's image: sums of checked sizes cannot overflow.
inline constexpr uint64_t kMaxImageSize = uint64_t{1} << 46;
inline constexpr uint64_t kMaxAlignment = uint64_t{1} << 30;

// A header for an ELF64 executable whose program headers follow it.
FileHeader MakeFileHeader(uint16_t machine);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_ELF_H_
