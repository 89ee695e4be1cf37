// Global symbols: one record for each name, shared by every file that mentions it.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_SYMBOL_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_SYMBOL_H_

#include <atomic>
#include <cstdint>
#include <string_view>

#include "runtime/memory/arena.h"
#include "tools/toylink/base/intern_table.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {

struct InputSection;
class ObjectFile;

// A later kind overrides an earlier one.
enum class Definition : uint8_t { kNone, kWeak, kCommon, kStrong, kLinker };

// The name follows the record in the same block, so that inputs need not stay resident for it.
struct Symbol {
  using Key = std::string_view;
  static Symbol* Create(Arena* arena, std::string_view name);
  static uint64_t Hash(std::string_view name) { return HashText(name); }
  std::string_view key() const { return name(); }

  std::string_view name() const { return {reinterpret_cast<const char*>(this + 1), name_size}; }
  bool defined() const { return definition != Definition::kNone; }
  bool hidden() const { return visibility == elf::STV_HIDDEN || visibility == elf::STV_INTERNAL; }

  // The winning definition: entry `index` of this file's symbol table. Null for the linker's own.
  ObjectFile* file = nullptr;
  InputSection* section = nullptr;  // Null if absolute or undefined.
  uint64_t value = 0;               // An offset in `section`; after layout, the address.
  uint32_t index = 0;
  uint32_t name_size = 0;

  // For resolution only; each is an index plus one, or 0.
  uint32_t first_offer = 0;  // In Inputs::offers.
  uint32_t kept_group = 0;   // In Inputs::kept_groups: the COMDAT group of this name.

  Definition definition = Definition::kNone;
  uint8_t type = 0;        // STT_*
  uint8_t visibility = 0;  // The strictest STV_* that any file gives it.
  bool referenced = false;
  bool required = false;                  // Referenced, and not only weakly.
  bool wrapped : 1 = false;               // Undefined references go to another symbol.
  bool traced : 1 = false;                // --trace-symbol names it.
  bool in_image : 1 = false;              // It has no `section`, yet is an address in the program.
  std::atomic<bool> anticipated = false;  // The reader has seen to its archive member.
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_SYMBOL_H_
