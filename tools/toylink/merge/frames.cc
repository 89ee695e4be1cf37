#include "tools/toylink/merge/frames.h"

#include <algorithm>

namespace coppice::toylink {
namespace {

constexpr uint32_t kCodePointerOffset = 8;  // After the length and the CIE pointer.

[[noreturn]] void Corrupt(const InputSection& section, uint64_t offset, std::string_view what) {
  Fail("%s: %s", section.Locate(offset), what);
}

// Takes the relocations of the record that starts `rest`. Type 0 is "none" on every machine.
Relocations TakeRelocations(const InputSection& section, const FrameRecord& record,
                            Relocations& rest) {
  size_t count = 0;
  for (; count < rest.size(); ++count) {
    const Relocation relocation = rest[count];
    if (relocation.getType() == 0) continue;
    if (relocation.r_offset >= uint64_t{record.offset} + record.size) break;
    if (relocation.r_offset < record.offset + kCodePointerOffset) {
      Corrupt(section, relocation.r_offset, "relocation out of order, or in a record's header");
    }
  }
  const Relocations taken = rest.Slice(0, count);
  rest = rest.Slice(count, rest.size());
  return taken;
}

// The length of the code follows its address, and is as wide.
bool CoversNothing(Bytes record, const Relocation& address) {
  const bool wide =
      address.getType() == elf::R_X86_64_64 || address.getType() == elf::R_X86_64_PC64;
  const size_t width = wide ? 8 : 4;
  return !Fits(kCodePointerOffset + width, width, record.size()) ||
         std::ranges::all_of(record.subspan(kCodePointerOffset + width, width),
                             [](uint8_t byte) { return byte == 0; });
}

void FindCode(const ObjectFile& file, Bytes bytes, FrameRecord& fde) {
  for (size_t i = 0; i < fde.relocations.size(); ++i) {
    const Relocation relocation = fde.relocations[i];
    if (relocation.getType() == 0 || relocation.r_offset != fde.offset + kCodePointerOffset)
      continue;
    // The file's own copy of the code, even if another file's definition won.
    const ElfSymbol symbol = file.SymbolAt(relocation.getSymbol());
    fde.code = file.sections[file.SectionIndexOf(symbol, relocation.getSymbol())];
    fde.code_offset = symbol.st_value + relocation.r_addend;
    // An empty function has the address of the next, and a search could find the wrong record.
    fde.live = fde.code != nullptr && fde.code->live && (fde.code->flags & elf::SHF_ALLOC) &&
               fde.code->kind == InputSection::Kind::kPlain && fde.code->size != 0 &&
               !CoversNothing(bytes, relocation);
    return;
  }
}

}  // namespace

ArenaVector<FrameRecord> ParseFrames(const InputSection& section) {
  const ObjectFile& file = *section.file;
  const Bytes bytes = file.Contents(file.headers()[section.index]);
  if (bytes.size() > INT32_MAX) Corrupt(section, 0, "the section is too large");
  Relocations relocations = file.RelocationsOf(section);
  ArenaVector<FrameRecord> records;
  records.reserve(relocations.size() + 2);
  for (uint32_t offset = 0; offset < bytes.size();) {
    if (bytes.size() - offset < 4) Corrupt(section, offset, "a frame record is cut short");
    const uint32_t length = Load<uint32_t>(&bytes[offset]);
    if (length == 0) {
      offset += 4;
      continue;
    }
    if (length < 4 || !Fits(offset + 4, length, bytes.size()))
      Corrupt(section, offset, "a frame record is cut short");
    FrameRecord record = {.offset = offset, .size = length + 4, .relocations = {}};
    record.relocations = TakeRelocations(section, record, relocations);
    if (const uint32_t distance = Load<uint32_t>(&bytes[offset + 4]); distance != 0) {
      const uint32_t cie_offset = offset + 4 - distance;
      const auto cie = std::ranges::lower_bound(records, cie_offset, {}, &FrameRecord::offset);
      if (cie == records.end() || cie->offset != cie_offset || !cie->is_cie()) {
        Corrupt(section, offset, "an FDE points to no CIE");
      }
      record.cie = cie - records.begin();
      FindCode(file, bytes.subspan(offset, record.size), record);
      cie->live |= record.live;
    }
    records.push_back(record);
    offset += record.size;
  }
  return records;
}

}  // namespace coppice::toylink
