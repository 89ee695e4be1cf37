// A relocatable ELF64 file for any machine: a checked view of its bytes, and its part in the link.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_OBJECT_FILE_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_OBJECT_FILE_H_

#include <cstdint>
#include <span>
#include <string_view>

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/base/bytes.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/input_files.h"
#include "tools/toylink/base/window.h"
#include "tools/toylink/model/elf.h"
#include "tools/toylink/model/sections.h"
#include "tools/toylink/model/symbol.h"

namespace coppice::toylink {

// Every accessor checks what it reads from the file, and fails with the file's name. The views that
// they return last as long as the link, or, if this thread has a window open on the file, as the
// window.
class ObjectFile {
 public:
  // `bytes` lie in `source`. `name` is for messages, and must outlive the object.
  ObjectFile(std::string_view name, Bytes bytes, InputFile& source);

  std::string_view name() const { return name_; }
  Bytes bytes() const { return bytes_; }
  InputFile& source() const { return *source_; }
  Window OpenWindow() const { return {*source_, bytes_}; }
  FileHeader header() const {
    return Load<FileHeader>(Window::Fetch(bytes_.first(sizeof(FileHeader))).data());
  }

  PackedArray<SectionHeader> headers() const {
    return PackedArray<SectionHeader>(Window::Fetch(headers_));
  }
  SectionHeader Section(uint64_t index) const;
  std::string_view SectionName(const SectionHeader& header) const;
  Bytes Contents(const SectionHeader& header) const {
    return Window::Fetch(MappedContents(header));
  }
  Bytes MappedContents(const SectionHeader& header) const;  // Reads none of them.

  // Whether the contents are stored deflated, their size and alignment when inflated, and the
  // inflated bytes, which are a view of the file or of `buffer`.
  bool IsCompressed(const SectionHeader& header) const;
  SectionHeader InflatedHeader(const SectionHeader& header) const;
  Bytes InflatedContents(const SectionHeader& header, ByteBuffer& buffer) const;

  // The RELA entries that apply to `section`. Their own fields are not checked.
  Relocations RelocationsOf(const InputSection& section) const;

  PackedArray<ElfSymbol> symbols() const { return PackedArray<ElfSymbol>(Window::Fetch(symbols_)); }
  uint32_t first_global() const { return first_global_; }
  ElfSymbol SymbolAt(uint64_t index) const {
    const PackedArray<ElfSymbol> entries = symbols();
    if (index >= entries.size()) Corrupt("symbol index %d is out of range", index);
    return entries[index];
  }
  std::string_view SymbolName(const ElfSymbol& symbol) const;

  // The symbol's name, or for a section symbol its section's.
  std::string_view NameOfSymbol(uint32_t index) const;

  // The index of the section that holds symbol `index`; 0 if undefined, absolute or common.
  uint32_t SectionIndexOf(const ElfSymbol& symbol, uint32_t index) const {
    if (symbol.st_shndx < elf::SHN_LORESERVE &&
        symbol.st_shndx < headers_.size() / sizeof(SectionHeader)) {
      return symbol.st_shndx;
    }
    return ExtendedSectionIndexOf(symbol, index);
  }

  // The shared record of symbol `index`; null if it is local, or out of range.
  Symbol* global(uint32_t index) const {
    const uint32_t position = index - first_global_;
    return position < globals.size() ? globals[position] : nullptr;
  }

  // The section that holds the definition that symbol `index` resolves to, or null.
  InputSection* SectionOfSymbol(uint32_t index) const {
    const Symbol* symbol = global(index);
    return symbol ? symbol->section : sections[SectionIndexOf(SymbolAt(index), index)];
  }

  // The st_size of that definition.
  uint64_t SizeOfSymbol(uint32_t index) const {
    const Symbol* symbol = global(index);
    return (symbol && symbol->file ? symbol->file->SymbolAt(symbol->index) : SymbolAt(index))
        .st_size;
  }

  template <class... Args>
  [[noreturn, gnu::cold, gnu::noinline]] void Corrupt(const absl::FormatSpec<Args...>& format,
                                                      const Args&... args) const {
    Fail("%s: %s", name_, absl::StrFormat(format, args...));
  }

  // Set by read: the symbols from first_global() on.
  std::span<Symbol*> globals;

  // Set by merge.
  uint32_t order = 0;                 // In Link::files.
  std::span<InputSection> kept;       // The sections that take part, in the file's order.
  std::span<InputSection*> sections;  // By section index; null for the others.

 private:
  void CheckHeader() const;
  void FindSectionTable();
  void FindSymbolTable();
  Bytes StringTable(uint64_t index) const;
  uint32_t ExtendedSectionIndexOf(const ElfSymbol& symbol, uint32_t index) const;

  std::string_view name_;
  Bytes bytes_;
  InputFile* source_;
  Bytes headers_;
  Bytes symbols_;
  Bytes extended_indices_;
  Bytes section_names_;
  Bytes symbol_names_;
  uint32_t first_global_ = 0;
};

// Names may share bytes of their string table, but not so many that copying them takes gigabytes.
class NameBudget {
 public:
  explicit NameBudget(const ObjectFile& file) : file_(file), left_(file.bytes().size() * 16) {}

  std::string_view Charge(std::string_view name) {
    if (name.size() > left_) file_.Corrupt("its names overlap too much");
    left_ -= name.size();
    return name;
  }

 private:
  const ObjectFile& file_;
  uint64_t left_;
};

// Whether the symbol asks the linker for room. Processors have kinds of their own.
inline bool IsCommon(const ElfSymbol& symbol) {
  return symbol.st_shndx == elf::SHN_COMMON ||
         (symbol.st_shndx >= elf::SHN_LOPROC && symbol.st_shndx <= elf::SHN_HIPROC);
}

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_OBJECT_FILE_H_
