// The symbols that the linker defines: those of --defsym and scripts, __start_ and __stop_, and the
// bounds that C libraries use.

#ifndef COPPICE_TOOLS_TOYLINK_LAYOUT_LINKER_SYMBOLS_H_
#define COPPICE_TOOLS_TOYLINK_LAYOUT_LINKER_SYMBOLS_H_

#include <cstdint>
#include <span>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

class LinkerSymbols {
 public:
  struct Entry {
    Symbol* symbol;
    const OutputSection* section = nullptr;  // For the symbol table; null if absolute.
  };

  explicit LinkerSymbols(Link& link) : link_(link) {}

  // Before anything looks for undefined symbols: defines those that are wanted and that no file
  // defines. Returns the symbols that the command line asks to keep.
  ArenaVector<Symbol*> Declare();

  // Defines a symbol of the target's own if it is wanted; the target then sets its value. Else
  // null.
  Symbol* Provide(std::string_view name);

  // After layout.
  void Assign();
  uint64_t entry_point() const;
  std::span<const Entry> entries() const { return entries_; }

 private:
  enum class Place : uint8_t {
    kHeader,
    kEndOfCode,
    kEndOfData,
    kEndOfImage,
    kSectionStart,
    kSectionEnd
  };

  struct Bound {
    size_t entry;
    Place place;
    const OutputSection* section;
    std::string_view section_name;  // If the section is not known yet.
  };

  struct Alias {
    size_t entry;
    const Symbol* base;  // Not itself an alias; null for a number.
    uint64_t offset;
  };

  void DeclareBound(std::string_view name, Place place, std::string_view section_name,
                    OutputSection* section = nullptr);
  void DeclareSectionBounds();
  void DeclareAliases();
  void AssignBound(const Bound& bound);

  Link& link_;
  ArenaVector<Entry> entries_;
  ArenaVector<Bound> bounds_;
  ArenaVector<Alias> aliases_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_LAYOUT_LINKER_SYMBOLS_H_
