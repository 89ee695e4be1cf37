// Input sections, the output sections that gather them, and the segments that load those.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_SECTIONS_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_SECTIONS_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/intern_table.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {

class ObjectFile;
struct InputSection;
struct OutputSection;

// A string or constant of a mergeable section, and where its one surviving copy is.
struct Piece {
  uint32_t input_offset;
  uint32_t offset;  // Within what is left of `owner`.
  const InputSection* owner;
};

// There may be millions: what is rarely needed stays in the file's own section header.
struct InputSection {
  enum class Kind : uint8_t {
    kPlain,
    kZeros,     // Takes no room in the input.
    kMerged,    // Shrinks to the pieces that no earlier section has.
    kFrames,    // .eh_frame: shrinks to the records of live code.
    kReversed,  // .ctors and .dtors, whose pointers run backwards.
  };

  uint64_t alignment() const { return uint64_t{1} << alignment_log2; }

  // The final address of the section, and of the byte that the input has at `input_offset`.
  inline uint64_t address() const;
  uint64_t AddressOf(uint64_t input_offset) const {
    return kind == Kind::kPlain ? address() + input_offset : MovedAddressOf(input_offset);
  }

  // Where in the section the pointer at `input_offset` ends up. For kPlain and kReversed.
  uint64_t PointerOffset(uint64_t input_offset) const {
    return kind == Kind::kReversed ? size - sizeof(uint64_t) - input_offset : input_offset;
  }

  std::string_view name() const;

  // For SHF_LINK_ORDER: the section that this one describes. Null if none takes part in the link.
  InputSection* Described() const;

  // For messages: "main.o:(.text+0x1c)".
  std::string Locate(uint64_t input_offset) const;

  ObjectFile* file = nullptr;
  OutputSection* output = nullptr;
  uint64_t offset = 0;                       // Within `output`.
  uint64_t size = 0;                         // In the output.
  const std::span<Piece>* pieces = nullptr;  // For kMerged.
  uint32_t index = 0;                        // In `file`; 0 for the room of a common symbol.
  uint32_t relocation_index = 0;             // Of the REL or RELA section that applies to it, or 0.
  uint32_t flags = 0;                        // SHF_*
  uint8_t alignment_log2 = 0;
  Kind kind = Kind::kPlain;
  bool live = true;
  bool has_more_relocations : 1 = false;  // Other tables than the one above apply to it too.
  bool renamed : 1 = false;               // Its output has another name.

 private:
  uint64_t MovedAddressOf(uint64_t input_offset) const;
};

struct OutputSection {
  // Input sections share an output if they agree in its name and in these flags.
  static constexpr uint64_t kKeyFlags = elf::SHF_ALLOC | elf::SHF_TLS;
  using Key = std::pair<std::string_view, uint64_t>;
  static OutputSection* Create(Arena* arena, const Key& key);
  static uint64_t Hash(const Key& key) { return HashText(key.first, key.second); }
  Key key() const { return {name, header.sh_flags & kKeyFlags}; }

  bool loaded() const { return header.sh_flags & elf::SHF_ALLOC; }
  bool has_bytes() const { return header.sh_type != elf::SHT_NOBITS; }
  uint64_t address() const { return header.sh_addr; }
  uint64_t end() const { return header.sh_addr + header.sh_size; }

  std::string_view name;
  SectionHeader header = {};  // As it will be written, but for sh_name.
  uint32_t index = 0;         // In the output's section table, once laid out.
  bool retained = false;      // Its bounds have symbols, so --gc-sections keeps its members.
  // None in a section that the linker makes. Whoever adds such a section either writes it or, if
  // its bytes are known before layout, sets `contents`.
  ArenaVector<InputSection*> members;
  Bytes contents = {};
};

inline uint64_t InputSection::address() const { return output->address() + offset; }

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_SECTIONS_H_
