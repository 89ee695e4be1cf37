// The tables by which a static position-independent program relocates itself.
//
// It is linked at address 0 and loaded anywhere. Its start-up code finds .dynamic, and adds the
// load address to each pointer that .rela.dyn or, more compactly, .relr.dyn lists.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_SELF_RELOCATION_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_SELF_RELOCATION_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"
#include "tools/toylink/x86_64/got.h"
#include "tools/toylink/x86_64/relocations.h"

namespace coppice::toylink::x86_64 {

class SelfRelocation {
 public:
  // Before layout, once the GOT has its sections: finds the pointers, and adds the tables.
  SelfRelocation(Link& link, const Got& got);

  // In layout, when members have their offsets: gives the tables their sizes.
  void SizeTables();

  // In relocate.
  void Write(const RelocationApplier& applier) const;

 private:
  // A word that holds the address of one of its file's symbols, plus an addend.
  struct Pointer {
    const InputSection* section;  // Null for a slot of the GOT.
    uint64_t offset;
    uint64_t addend;
    uint32_t symbol;
  };

  struct FilePointers {
    std::span<const Pointer> listed;  // In .rela.dyn,
    size_t first_entry = 0;           // from here on.
    std::span<const Pointer> packed;  // In .relr.dyn.
  };

  // A word of .relr.dyn: an offset in a section, or with no section a bitmap.
  struct PackedWord {
    const OutputSection* section;
    uint64_t value;
  };

  void FindPointers(const ObjectFile& file);
  PackedWord PlaceOf(const Pointer& pointer) const;
  ArenaVector<elf::Elf64_Dyn> DynamicEntries() const;

  Link& link_;
  const Got& got_;
  std::span<FilePointers> files_;
  ArenaVector<PackedWord> words_;
  OutputSection* hash_;
  OutputSection* symbols_;
  OutputSection* names_;
  OutputSection* listed_ = nullptr;  // Each is null if it would be empty.
  OutputSection* packed_ = nullptr;
  OutputSection* dynamic_;
};

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_SELF_RELOCATION_H_
