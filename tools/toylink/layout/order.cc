#include "tools/toylink/layout/order.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "llvm/ADT/StringRef.h"

namespace coppice::toylink {
namespace {

bool IsRelro(std::string_view name) {
  return name == ".data.rel.ro" || name == ".got" || name == ".init_array" ||
         name == ".fini_array" || name == ".preinit_array" || name == ".ctors" ||
         name == ".dtors" || name == ".jcr" || name == ".dynamic";
}

// Within a region, the well-known sections come first; .fini ends the code.
int Precedence(std::string_view name) {
  constexpr std::string_view kFirst[] = {
      ".init",          ".iplt",       ".text",       ".rodata", ".eh_frame_hdr", ".eh_frame",
      ".preinit_array", ".init_array", ".fini_array", ".data",   ".bss"};
  return std::ranges::find(kFirst, name) - std::begin(kFirst) + (name == ".fini");
}

bool IsLoaderTable(uint32_t type) {
  return type == elf::SHT_RELA || type == elf::SHT_RELR || type == elf::SHT_DYNSYM ||
         type == elf::SHT_STRTAB || type == elf::SHT_HASH;
}

// GNU ld's order: by the N of .init_array.N, where that of .ctors.N counts from the other end; at
// equal priority by name; and last the sections without a suffix, as they come.
std::pair<uint64_t, std::string_view> PriorityOf(const InputSection& section) {
  constexpr uint64_t kLast = UINT64_MAX;
  const std::string_view name = section.renamed ? section.name() : "";
  if (name.find('.', 1) == std::string_view::npos) return {kLast, {}};
  uint32_t number = 0;
  if (llvm::StringRef(name).rsplit('.').second.getAsInteger(10, number)) return {kLast - 1, name};
  return {section.kind == InputSection::Kind::kReversed ? 65535 - number : number, name};
}

// A stable sort that computes each key once.
template <class T, class KeyOf>
void SortByKey(ArenaVector<T*>& items, KeyOf key_of) {
  ArenaVector<std::tuple<decltype(key_of(*items[0])), size_t, T*>> keyed;
  keyed.reserve(items.size());
  for (T* item : items) keyed.emplace_back(key_of(*item), keyed.size(), item);
  std::sort(keyed.begin(), keyed.end());
  for (size_t i = 0; i < items.size(); ++i) items[i] = std::get<T*>(keyed[i]);
}

void OrderMembers(OutputSection& section, SectionOrder order) {
  // In the others, such as .init and .eh_frame, the order of the files has a meaning.
  constexpr std::string_view kSortable[] = {".text",    ".rodata", ".data", ".data.rel.ro",
                                            ".bss",     ".tdata",  ".tbss", ".gcc_except_table",
                                            ".lrodata", ".ldata",  ".lbss"};
  if (section.name == ".init_array" || section.name == ".fini_array")
    return SortByKey(section.members, PriorityOf);
  if (order == SectionOrder::kAsGiven || std::ranges::count(kSortable, section.name) == 0) return;
  SortByKey(section.members, [order](const InputSection& member) {
    return order == SectionOrder::kByName ? std::pair(uint64_t{0}, member.name())
                                          : std::pair(~member.alignment(), std::string_view());
  });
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
  return IsLoaderTable(section.header.sh_type) ? Region::kLoaderTables : Region::kConstants;
}

void OrderSections(Link& link, uint64_t large_flag) {
  SortByKey(link.sections, [large_flag](const OutputSection& section) {
    return static_cast<uint32_t>(RegionOf(section, large_flag)) << 8 | Precedence(section.name);
  });
  uint32_t index = 0;
  for (OutputSection* section : link.sections) {
    section->index = ++index;
    OrderMembers(*section, link.options.section_order);
  }
}

bool OrderByDescribed(OutputSection& section) {
  if (std::ranges::none_of(section.members, &InputSection::Described)) return false;
  SortByKey(section.members, [](const InputSection& member) {
    const InputSection* described = member.Described();
    return described ? std::pair(described->output->index, described->offset)
                     : std::pair(uint32_t{0}, uint64_t{0});
  });
  return true;
}

}  // namespace coppice::toylink
