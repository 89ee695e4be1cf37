#include "tools/toylink/merge/gather.h"

#include <algorithm>
#include <bit>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/read/inputs.h"
#include "tools/toylink/read/parse_object.h"

namespace coppice::toylink {
namespace {

using Kind = InputSection::Kind;

bool IsRelocationTable(const SectionHeader& header) {
  return header.sh_type == elf::SHT_RELA || header.sh_type == elf::SHT_REL;
}

bool IsBookkeeping(const SectionHeader& header) {
  const uint32_t type = header.sh_type;
  return type == elf::SHT_NULL || type == elf::SHT_SYMTAB || type == elf::SHT_STRTAB ||
         type == elf::SHT_GROUP || type == elf::SHT_SYMTAB_SHNDX || IsRelocationTable(header);
}

// Makes the record for one section, or leaves its `output` null if the target drops it.
InputSection MakeSection(Link& link, ObjectFile& file, const SectionHeader& stored,
                         std::string_view name) {
  const std::string_view output_name = link.target->OutputNameFor(file, stored, name);
  if (output_name.empty()) return {};
  const SectionHeader header = file.InflatedHeader(stored);
  const uint64_t alignment = std::max<uint64_t>(header.sh_addralign, 1);
  if (!std::has_single_bit(alignment) || alignment > kMaxAlignment) {
    file.Corrupt("section %s has an invalid alignment, %d", name, alignment);
  }
  if (header.sh_size > kMaxImageSize) file.Corrupt("section %s is too large", name);
  return {
      .file = &file,
      .output =
          link.sections_by_name->Intern({output_name, header.sh_flags & OutputSection::kKeyFlags}),
      .size = header.sh_size,
      .flags = static_cast<uint32_t>(header.sh_flags),
      .alignment_log2 = static_cast<uint8_t>(std::countr_zero(alignment)),
      .kind = header.sh_type == elf::SHT_NOBITS ? Kind::kZeros : Kind::kPlain,
      .renamed = name != output_name,
  };
}

ArenaVector<uint8_t> FindDiscarded(const ObjectFile& file, std::span<const ComdatGroup> groups) {
  ArenaVector<uint8_t> discarded(file.headers().size());
  for (const ComdatGroup& group : groups) {
    if (group.kept) continue;
    discarded[group.section] = true;
    if (group.link_once) continue;
    const PackedArray<uint32_t> words = GroupWords(file, group.section);
    for (size_t i = 1; i < words.size(); ++i) discarded[words[i]] = true;
  }
  return discarded;
}

ArenaVector<InputSection> MakeSections(Link& link, const Candidate& candidate) {
  ObjectFile& file = *candidate.object;
  const ArenaVector<uint8_t> discarded = FindDiscarded(file, candidate.groups);
  ArenaVector<InputSection> sections;
  sections.reserve(discarded.size());
  NameBudget names(file);
  for (uint32_t i = 1; i < discarded.size(); ++i) {
    const SectionHeader header = file.headers()[i];
    if (discarded[i] || IsBookkeeping(header)) continue;
    if ((header.sh_flags & elf::SHF_LINK_ORDER) && header.sh_link < discarded.size() &&
        discarded[header.sh_link]) {
      continue;
    }
    InputSection section = MakeSection(link, file, header, names.Charge(file.SectionName(header)));
    section.index = i;
    if (section.output != nullptr) sections.push_back(section);
  }
  return sections;
}

// Also refuses sections that share bytes, by which a small file could pose as a huge one.
void AttachRelocations(ObjectFile& file) {
  uint64_t stored_size = 0;
  for (uint32_t i = 1; i < file.headers().size(); ++i) {
    const SectionHeader header = file.headers()[i];
    const bool is_table = IsRelocationTable(header);
    if (is_table || (file.sections[i] != nullptr && header.sh_type < elf::SHT_LOPROC)) {
      stored_size += file.MappedContents(header).size();
    }
    if (!is_table) continue;
    if (header.sh_info >= file.sections.size())
      file.Corrupt("%s applies to no section", file.SectionName(header));
    InputSection* section = file.sections[header.sh_info];
    if (section == nullptr || header.sh_size == 0) continue;
    if (section->relocation_index != 0) section->has_more_relocations = true;
    section->relocation_index = i;
  }
  if (stored_size > file.bytes().size()) file.Corrupt("its sections overlap");
}

void BindDefinitions(ObjectFile& file, std::span<const Claim> claims) {
  for (uint32_t i = 0; i < claims.size(); ++i) {
    if (claims[i].definition == Definition::kNone) continue;
    Symbol& symbol = *file.globals[i];
    if (symbol.file != &file || symbol.index != file.first_global() + i) continue;
    const ElfSymbol entry = file.symbols()[symbol.index];
    const uint32_t section = file.SectionIndexOf(entry, symbol.index);
    symbol.section = file.sections[section];
    symbol.value = entry.st_value;
    symbol.type = entry.getType();
    if (section != 0 && symbol.section == nullptr) symbol.definition = Definition::kNone;
  }
}

// Debug sections refer to the groups of macro tables that -g3 makes through local symbols. Those
// must find the copy that was kept.
void RedirectDiscardedDebugSections(const Inputs& inputs, const Candidate& candidate) {
  ObjectFile& file = *candidate.object;
  for (const ComdatGroup& group : candidate.groups) {
    if (group.kept || group.link_once) continue;
    const PackedArray<uint32_t> words = GroupWords(file, group.section);
    if (words.size() < 2 || (file.headers()[words[1]].sh_flags & elf::SHF_ALLOC)) continue;
    const auto [winner, winning_group] = inputs.kept_groups[group.signature->kept_group - 1];
    if (winner->headers()[winning_group].sh_type != elf::SHT_GROUP) continue;
    const PackedArray<uint32_t> winning_words = GroupWords(*winner, winning_group);
    InputSection* twin = winning_words.size() < 2 ? nullptr : winner->sections[winning_words[1]];
    if (twin != nullptr && twin->name() == file.SectionName(file.headers()[words[1]])) {
      file.sections[words[1]] = twin;
    }
  }
}

// Each common symbol gets the largest size and alignment that any file asks for.
void AllocateCommons(Link& link) {
  for (const auto [file, index] : link.inputs->commons) {
    Symbol& symbol = *file->global(index);
    if (symbol.definition != Definition::kCommon) continue;
    const ElfSymbol entry = file->symbols()[index];
    const uint64_t tls = entry.getType() == elf::STT_TLS ? uint64_t{elf::SHF_TLS} : 0;
    SectionHeader header = {};
    header.sh_type = elf::SHT_NOBITS;
    header.sh_flags = elf::SHF_ALLOC | elf::SHF_WRITE | tls;
    header.sh_size = entry.st_size;
    header.sh_addralign = entry.st_value;
    const InputSection room = MakeSection(
        link, *file, header, entry.st_shndx == elf::SHN_COMMON ? "COMMON" : "LARGE_COMMON");
    if (room.output == nullptr)
      file->Corrupt("common symbol %s is not supported", Demangle(symbol.name()));
    if (symbol.section == nullptr) link.commons.push_back(symbol.section = New<InputSection>(room));
    symbol.section->alignment_log2 = std::max(symbol.section->alignment_log2, room.alignment_log2);
    if (room.size > symbol.section->size) {
      symbol.section->size = room.size;
      symbol.file = file;
      symbol.index = index;
    }
    symbol.value = 0;
    symbol.type = tls ? elf::STT_TLS : elf::STT_OBJECT;
  }
  if (const CommonOrder order = link.options.common_order; order != CommonOrder::kAsGiven) {
    std::ranges::stable_sort(link.commons, {}, [order](const InputSection* room) {
      return order == CommonOrder::kAscending ? room->alignment_log2 : -room->alignment_log2;
    });
  }
}

void AddMember(Link& link, InputSection& section) {
  OutputSection& output = *section.output;
  SectionHeader& header = output.header;
  if (output.members.empty()) {
    link.sections.push_back(&output);
    header.sh_type = elf::SHT_NOBITS;
  }
  if (section.kind != Kind::kZeros && header.sh_type == elf::SHT_NOBITS)
    header.sh_type = section.file->headers()[section.index].sh_type;
  header.sh_flags |= section.flags & (elf::SHF_WRITE | elf::SHF_EXECINSTR);
  header.sh_addralign = std::max(header.sh_addralign, section.alignment());
  output.members.push_back(&section);
}

}  // namespace

void GatherSections(Link& link) {
  ArenaScope scope(link.elf_memory);
  link.sections_by_name = New<InternTable<OutputSection>>();
  UniqueArena results = MakeArena("gathered sections", link.elf_memory);
  std::atomic<bool> has_debug_groups = false;
  link.ForEachFile([&](ObjectFile& file) {
    const Candidate& candidate = *link.inputs->loaded[file.order];
    ArenaScope in_scratch(link.inputs->arena);
    const ArenaVector<InputSection> sections = MakeSections(link, candidate);
    ArenaScope in_results(results.get());
    file.kept = CopySpan(sections);
    file.sections = NewSpan<InputSection*>(file.headers().size());
    for (InputSection& section : file.kept) {
      file.sections[section.index] = &section;
      if ((section.flags & (elf::SHF_GROUP | elf::SHF_ALLOC)) == elf::SHF_GROUP)
        has_debug_groups = true;
    }
    AttachRelocations(file);
    BindDefinitions(file, candidate.claims);
  });
  results.release()->MergeIntoParent();
  if (has_debug_groups) {
    link.ForEachFile([&](ObjectFile& file) {
      RedirectDiscardedDebugSections(*link.inputs, *link.inputs->loaded[file.order]);
    });
  }
  AllocateCommons(link);
}

void AssignMembers(Link& link) {
  for (const ObjectFile* file : link.files) {
    for (InputSection& section : file->kept) {
      if (section.live) AddMember(link, section);
    }
  }
  for (InputSection* section : link.commons) {
    if (section->live) AddMember(link, *section);
  }
}

}  // namespace coppice::toylink
