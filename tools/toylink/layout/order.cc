#include "tools/toylink/layout/order.h"

#include <algorithm>

#include "llvm/ADT/StringRef.h"

namespace coppice::toylink {
namespace {

constexpr uint32_t kDefaultPriority = 65536;

bool IsRelro(std::string_view name) {
  return name == ".data.rel.ro" || name == ".got" || name == ".init_array" ||
         name == ".fini_array" || name == ".preinit_array" || name == ".ctors" ||
         name == ".dtors" || name == ".jcr";
}

// Within a region, the well-known sections come first; .fini ends the code.
int Precedence(std::string_view name) {
  constexpr std::string_view kFirst[] = {
      ".init",          ".iplt",       ".text",       ".rodata", ".eh_frame_hdr", ".eh_frame",
      ".preinit_array", ".init_array", ".fini_array", ".data",   ".bss"};
  return std::ranges::find(kFirst, name) - std::begin(kFirst) + (name == ".fini");
}

// The number in .init_array.N. That of .ctors.N counts from the other end.
uint32_t PriorityOf(const InputSection& section) {
  uint32_t number = 0;
  if (!section.renamed ||
      llvm::StringRef(section.name()).rsplit('.').second.getAsInteger(10, number))
    return kDefaultPriority;
  return section.kind == InputSection::Kind::kReversed ? 65535 - number : number;
}

// A stable sort that computes each key once.
template <class T, class KeyOf>
void SortByKey(ArenaVector<T*>& items, KeyOf key_of) {
  ArenaVector<std::pair<uint64_t, T*>> keyed;
  keyed.reserve(items.size());
  for (T* item : items) keyed.emplace_back(uint64_t{key_of(*item)} << 32 | keyed.size(), item);
  std::sort(keyed.begin(), keyed.end());
  for (size_t i = 0; i < items.size(); ++i) items[i] = keyed[i].second;
}

}  // namespace

Region RegionOf(const OutputSection& section, uint64_t large_flag) {
  const uint64_t flags = section.header.sh_flags;
  const bool writable = flags & elf::SHF_WRITE;
  if (!section.loaded()) return Region::kUnloaded;
  if (flags & elf::SHF_TLS) return section.has_bytes() ? Region::kThreadData : Region::kThreadZeros;
  if (flags & elf::SHF_EXECINSTR) return writable ? Region::kWritableCode : Region::kCode;
  if (flags & large_flag) {
    if (!writable) return Region::kLargeConstants;
    return section.has_bytes() ? Region::kLargeData : Region::kLargeZeros;
  }
  if (writable) {
    if (!section.has_bytes()) return Region::kZeros;
    return IsRelro(section.name) ? Region::kRelro : Region::kData;
  }
  if (section.header.sh_type == elf::SHT_NOTE) return Region::kNotes;
  return section.header.sh_type == elf::SHT_RELA ? Region::kLoaderTables : Region::kConstants;
}

void OrderSections(Link& link, uint64_t large_flag) {
  SortByKey(link.sections, [large_flag](const OutputSection& section) {
    return static_cast<uint32_t>(RegionOf(section, large_flag)) << 8 | Precedence(section.name);
  });
  uint32_t index = 0;
  for (OutputSection* section : link.sections) {
    section->index = ++index;
    if (section->name == ".init_array" || section->name == ".fini_array")
      SortByKey(section->members, PriorityOf);
  }
}

}  // namespace coppice::toylink
