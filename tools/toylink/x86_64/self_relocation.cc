#include "tools/toylink/x86_64/self_relocation.h"

#include <algorithm>
#include <utility>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/x86_64/referent.h"

namespace coppice::toylink::x86_64 {
namespace {

constexpr uint64_t kWord = sizeof(uint64_t);
constexpr uint64_t kBitmapReach = 63 * kWord;  // The lowest bit marks a word as a bitmap.

// The gABI requires symbol, string and hash tables, though nothing is exported.
constexpr uint32_t kEmptyHashTable[] = {1, 1, 0, 0};

OutputSection* AddTable(Link& link, std::string_view name, uint32_t type, uint64_t entry_size,
                        uint64_t count) {
  OutputSection* section = link.AddSection(name, type, elf::SHF_ALLOC, kWord, entry_size * count);
  section->header.sh_entsize = entry_size;
  return section;
}

}  // namespace

SelfRelocation::SelfRelocation(Link& link, const Got& got)
    : link_(link), got_(got), files_(NewSpan<FilePointers>(link.files.size())) {
  link.ForEachFile([this](const ObjectFile& file) { FindPointers(file); });
  size_t count = 0;
  for (FilePointers& file : files_)
    file.first_entry = std::exchange(count, count + file.listed.size());

  hash_ = AddTable(link, ".hash", elf::SHT_HASH, sizeof(uint32_t), std::size(kEmptyHashTable));
  hash_->contents = BytesOf(&kEmptyHashTable);
  symbols_ = AddTable(link, ".dynsym", elf::SHT_DYNSYM, sizeof(ElfSymbol), 1);
  names_ = link.AddSection(".dynstr", elf::SHT_STRTAB, elf::SHF_ALLOC, 1, 1);
  if (count != 0) listed_ = AddTable(link, ".rela.dyn", elf::SHT_RELA, sizeof(Relocation), count);
  if (std::ranges::any_of(files_, [](const FilePointers& file) { return !file.packed.empty(); }))
    packed_ = AddTable(link, ".relr.dyn", elf::SHT_RELR, kWord, 0);
  dynamic_ =
      AddTable(link, ".dynamic", elf::SHT_DYNAMIC, sizeof(elf::Elf64_Dyn), DynamicEntries().size());
  dynamic_->header.sh_flags |= elf::SHF_WRITE;
}

void SelfRelocation::FindPointers(const ObjectFile& file) {
  ArenaVector<Pointer> listed;
  ArenaVector<Pointer> packed;
  const auto add = [&](const Pointer& pointer) {
    if (!FindReferent(file, pointer.symbol, pointer.addend).moves) return;
    const bool aligned = pointer.offset % kWord == 0 &&
                         (pointer.section == nullptr || pointer.section->alignment() >= kWord);
    (aligned && link_.options.pack_relative_relocs ? packed : listed).push_back(pointer);
  };
  for (const InputSection& section : file.kept) {
    if (!section.live || !HoldsMovablePointers(section)) continue;
    const Relocations relocations = file.RelocationsOf(section);
    for (size_t i = 0; i < relocations.size(); ++i) {
      const Relocation relocation = relocations[i];
      if (relocation.getType() != elf::R_X86_64_64) continue;
      add({&section, section.PointerOffset(relocation.r_offset),
           static_cast<uint64_t>(relocation.r_addend), relocation.getSymbol()});
    }
  }
  const std::span<const Got::Request> slots = got_.requests();
  const auto order_of = [](const Got::Request& request) { return request.file->order; };
  // Not equal_range, whose result clang 14 cannot compile.
  const std::span own(std::ranges::lower_bound(slots, file.order, {}, order_of),
                      std::ranges::upper_bound(slots, file.order, {}, order_of));
  for (const Got::Request& request : own) {
    if (request.use == Got::Use::kAddress)
      add({nullptr, (&request - slots.data()) * Got::kSlotSize, 0, request.symbol});
  }
  files_[file.order] = {.listed = CopySpan(listed), .packed = CopySpan(packed)};
}

SelfRelocation::PackedWord SelfRelocation::PlaceOf(const Pointer& pointer) const {
  if (pointer.section == nullptr) return {&got_.table(), pointer.offset};
  return {pointer.section->output, pointer.section->offset + pointer.offset};
}

// Each section starts a new run of words, so that their number does not depend on any address.
void SelfRelocation::SizeTables() {
  for (OutputSection* table : {hash_, listed_, got_.indirect_relocations()}) {
    if (table != nullptr) table->header.sh_link = symbols_->index;
  }
  symbols_->header.sh_link = dynamic_->header.sh_link = names_->index;
  symbols_->header.sh_info = 1;  // The number of local symbols.
  if (packed_ == nullptr) return;

  ArenaVector<PackedWord> places;
  for (const FilePointers& file : files_) {
    for (const Pointer& pointer : file.packed) places.push_back(PlaceOf(pointer));
  }
  std::ranges::sort(places, {}, [](const PackedWord& place) {
    return std::pair(place.section->index, place.value);
  });
  for (auto next = places.begin(); next != places.end();) {
    const PackedWord start = *next;
    const auto in_run = [&] { return next != places.end() && next->section == start.section; };
    words_.push_back(start);
    while (in_run() && next->value == start.value) ++next;
    for (uint64_t base = start.value + kWord; in_run() && next->value - base < kBitmapReach;
         base += kBitmapReach) {
      uint64_t bitmap = 1;
      for (; in_run() && next->value - base < kBitmapReach; ++next)
        bitmap |= uint64_t{2} << (next->value - base) / kWord;
      words_.push_back({nullptr, bitmap});
    }
  }
  packed_->header.sh_size = words_.size() * kWord;
}

ArenaVector<elf::Elf64_Dyn> SelfRelocation::DynamicEntries() const {
  ArenaVector<elf::Elf64_Dyn> entries;
  const auto add = [&entries](int64_t tag, uint64_t value) { entries.push_back({tag, {value}}); };
  add(elf::DT_HASH, hash_->address());
  add(elf::DT_SYMTAB, symbols_->address());
  add(elf::DT_SYMENT, sizeof(ElfSymbol));
  add(elf::DT_STRTAB, names_->address());
  add(elf::DT_STRSZ, names_->header.sh_size);
  if (listed_ != nullptr) {
    add(elf::DT_RELA, listed_->address());
    add(elf::DT_RELASZ, listed_->header.sh_size);
    add(elf::DT_RELAENT, sizeof(Relocation));
    add(elf::DT_RELACOUNT, listed_->header.sh_size / sizeof(Relocation));
  }
  if (packed_ != nullptr) {
    add(elf::DT_RELR, packed_->address());
    add(elf::DT_RELRSZ, packed_->header.sh_size);
    add(elf::DT_RELRENT, kWord);
  }
  // These are applied last, so a resolver finds its own pointers right.
  if (const OutputSection* indirect = got_.indirect_relocations()) {
    add(elf::DT_JMPREL, indirect->address());
    add(elf::DT_PLTRELSZ, indirect->header.sh_size);
    add(elf::DT_PLTREL, elf::DT_RELA);
  }
  add(elf::DT_DEBUG, 0);
  const bool now = link_.options.bind_now;
  if (now) add(elf::DT_FLAGS, elf::DF_BIND_NOW);
  add(elf::DT_FLAGS_1, now ? elf::DF_1_PIE | elf::DF_1_NOW : elf::DF_1_PIE);
  add(elf::DT_NULL, 0);
  return entries;
}

void SelfRelocation::Write(const RelocationApplier& applier) const {
  const auto write = [this](const OutputSection& table, const auto& entries, size_t first = 0) {
    link_.output.Write(table.header.sh_offset + first * table.header.sh_entsize,
                       BytesOf(entries.data(), entries.size()));
  };
  link_.ForEachFile([&](const ObjectFile& file) {
    ArenaVector<Relocation> entries;
    for (const Pointer& pointer : files_[file.order].listed) {
      const auto [section, offset] = PlaceOf(pointer);
      const uint64_t value =
          applier.AddressOf(file, pointer.symbol, pointer.addend) + pointer.addend;
      entries.push_back(
          {section->address() + offset, elf::R_X86_64_RELATIVE, static_cast<int64_t>(value)});
    }
    if (!entries.empty()) write(*listed_, entries, files_[file.order].first_entry);
  });
  ArenaVector<uint64_t> words;
  for (const auto [section, value] : words_)
    words.push_back(section ? section->address() + value : value);
  if (packed_ != nullptr) write(*packed_, words);
  write(*dynamic_, DynamicEntries());
}

}  // namespace coppice::toylink::x86_64
