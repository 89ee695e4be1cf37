#include "tools/toylink/cuda/relocations.h"

#include <algorithm>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/demangle.h"

namespace coppice::toylink::cuda {

struct RelocationKind {
  enum class Action : uint8_t {
    kDrop,
    kPassOn,     // As `output_type`.
    kField,      // S + A goes into bits of an instruction's first word.
    kBankField,  // The same, and the bank goes into the five bits above.
    kOffset,  // S + A, in a debug section or in shared memory, is added to a word of `width` bits.
    kFrameLength,  // Cleared if the function is gone.
  };

  // The number of bytes that it may touch.
  size_t size() const { return action == Action::kOffset ? width / 8 : sizeof(uint64_t); }

  uint32_t type;
  uint32_t roles;   // The sections that may have it, a bit for each.
  uint32_t spaces;  // What it may refer to, likewise.
  Action action;
  uint8_t output_type = 0;
  uint8_t first_bit = 0;
  uint8_t width = 0;
  uint8_t unit = 1;
};

namespace {

using enum RelocationKind::Action;

constexpr uint32_t Bits(auto... values) { return ((1u << static_cast<int>(values)) | ...); }

constexpr uint32_t kInCode = Bits(Role::kCode);
constexpr uint32_t kInData = Bits(Role::kData, Role::kConstants);
constexpr uint32_t kInFrames = Bits(Role::kFrames);
constexpr uint32_t kInDebug = Bits(Role::kFrames, Role::kLines, Role::kDebug);
constexpr uint32_t kToCode = Bits(Space::kCode);
constexpr uint32_t kToVariable = Bits(Space::kGlobal, Space::kConstant);
constexpr uint32_t kToShared = Bits(Space::kShared);
constexpr uint32_t kToBank = Bits(Space::kConstant, Space::kLiteral);
constexpr uint32_t kToNothing = Bits(Space::kNone);

constexpr RelocationKind kKinds[] = {
    // The halves of an address, and calls.
    {56, kInCode, kToCode | kToVariable, kPassOn, 56},
    {57, kInCode, kToCode | kToVariable, kPassOn, 57},
    {58, kInCode, kToCode, kPassOn, 58},
    {75, kInCode, kToCode, kPassOn, 75},
    {112, kInCode, kToCode, kPassOn, 56},
    {113, kInCode, kToCode, kPassOn, 57},
    // Unwind entries and other debug information.
    {2, kInDebug, kToCode | kToVariable, kPassOn, 2},
    {4, kInDebug, kToVariable, kPassOn, 4},
    {1, kInDebug, Bits(Space::kDebug), kOffset, 0, 0, 32},
    {2, kInDebug, Bits(Space::kDebug) | kToShared, kOffset, 0, 0, 64},
    {2, kInDebug, Bits(Space::kLostLabel), kDrop},
    {73, kInFrames, kToCode, kFrameLength},
    // Pointers in data.
    {2, kInData, kToCode | kToVariable, kPassOn, 2},
    {4, kInData, kToVariable, kPassOn, 4},
    {102, kInData, kToCode, kPassOn, 2},
    // A kernel's address, whole and in halves.
    {35, kInData, kToCode, kPassOn, 35},
    {62, kInCode, kToCode, kPassOn, 62},
    {63, kInCode, kToCode, kPassOn, 63},
    // Offsets in shared memory and in constant banks.
    {55, kInCode, kToShared | Bits(Space::kBankEnd), kField, 0, 32, 32},
    {74, kInCode, kToShared, kField, 0, 40, 24},
    {100, kInCode, kToShared, kField, 0, 44, 20},
    {59, kInCode, kToBank, kField, 0, 32, 16},
    {64, kInCode, kToBank, kBankField, 0, 40, 14, 4},
    {66, kInCode, kToBank, kBankField, 0, 38, 16},
    // Marks on instructions that stay as they are.
    {68, kInCode, kToNothing, kDrop},
    {69, kInCode, kToNothing, kDrop},
    {114, kInCode, kToNothing, kDrop},
};

Fixup Decode(const Cubin& cubin, const Part& part, const Relocation& entry, bool has_addend) {
  const InputSection& section = *part.section;
  const uint32_t symbol = entry.getSymbol();
  if (symbol >= cubin.entities.size()) {
    Fail("%s: symbol index %d is out of range", section.Locate(entry.r_offset), symbol);
  }
  const Space space = cubin.entities[symbol] ? cubin.entities[symbol]->space : Space::kNone;
  for (const RelocationKind& kind : kKinds) {
    if (kind.type == entry.getType() && (kind.roles & Bits(part.role)) &&
        (kind.spaces & Bits(space))) {
      if (!Fits(entry.r_offset, kind.size(), std::min<uint64_t>(section.size, UINT32_MAX))) {
        Fail("%s: the relocation lies outside its section", section.Locate(entry.r_offset));
      }
      return {&kind, entry.r_addend, static_cast<uint32_t>(entry.r_offset), symbol, has_addend};
    }
  }
  Fail("%s: relocation type %d against '%s' is not supported; %s", section.Locate(entry.r_offset),
       entry.getType(), Demangle(cubin.file->NameOfSymbol(symbol)), kUseNvlink);
}

void ReadTable(Cubin& cubin, const SectionHeader& table) {
  const ObjectFile& file = *cubin.file;
  const bool has_addends = table.sh_type == elf::SHT_RELA;
  const size_t entry_size = has_addends ? sizeof(Relocation) : sizeof(elf::Elf64_Rel);
  const InputSection* section =
      table.sh_info < file.sections.size() ? file.sections[table.sh_info] : nullptr;
  if (section == nullptr || table.sh_size % entry_size != 0) {
    file.Corrupt("%s is not a valid relocation section", file.SectionName(table));
  }
  Part& part = cubin.PartOf(*section);
  const Bytes bytes = file.Contents(table);
  if (bytes.empty()) return;
  if (!part.fixups.empty() && (part.fixups.front().has_addend == has_addends ||
                               part.fixups.back().has_addend == has_addends)) {
    file.Corrupt("has more than one section %s", file.SectionName(table));
  }
  const std::span<Fixup> fixups = NewSpan<Fixup>(part.fixups.size() + bytes.size() / entry_size);
  auto next = std::ranges::copy(part.fixups, fixups.begin()).out;
  Free(std::exchange(part.fixups, fixups).data());
  for (size_t at = 0; at < bytes.size(); at += entry_size) {
    Relocation entry = {};
    std::memcpy(&entry, &bytes[at], entry_size);
    *next++ = Decode(cubin, part, entry, has_addends);
  }
}

// Whether debug information is about something that the output has. Unwind entries and line tables
// fit only their own copy of a weak function; the rest is passed on to the copy that won.
bool DescribesOutput(const Cubin& cubin, const Part& part, const Entity& subject) {
  return subject.live && (subject.cubin == &cubin || part.role == Role::kDebug);
}

uint64_t OffsetOf(const Entity& variable, const Function& user) {
  if (variable.space == Space::kConstant) return variable.section->offset + variable.entry.st_value;
  return variable.is_dynamic_shared() && !variable.placed ? user.dynamic_shared_offset
                                                          : variable.offset;
}

// As with nvlink, a shared variable that has no one offset is said to be at -1.
void AddOffset(const Fixup& fixup, const Entity& target, uint8_t* place) {
  const uint64_t S = target.space == Space::kDebug ? target.section->offset
                     : target.placed               ? target.offset
                                                   : UINT64_MAX;
  uint64_t word = 0;
  std::memcpy(&word, place, fixup.kind->size());
  word += S + fixup.addend;
  std::memcpy(place, &word, fixup.kind->size());
}

uint64_t WithField(uint64_t word, int first_bit, int width, uint64_t value) {
  const uint64_t mask = ((uint64_t{1} << width) - 1) << first_bit;
  return (word & ~mask) | (value << first_bit & mask);
}

// The field already holds a part of the offset, and the sum may wrap.
uint64_t FillField(const Part& part, const Fixup& fixup, const Entity& variable, uint64_t word) {
  const RelocationKind& kind = *fixup.kind;
  const uint64_t S = OffsetOf(variable, *part.owner);
  const uint64_t A = fixup.addend;
  if ((S + A) % kind.unit != 0) {
    Fail("%s: %s is not aligned to %d", part.section->Locate(fixup.offset), Demangle(variable.name),
         kind.unit);
  }
  word =
      WithField(word, kind.first_bit, kind.width, (word >> kind.first_bit) + (S + A) / kind.unit);
  if (kind.action != kBankField) return word;
  return WithField(word, kind.first_bit + kind.width, 5,
                   variable.space == Space::kLiteral ? kLiteralBank : kConstantBank);
}

}  // namespace

void ReadRelocations(Cubin& cubin) {
  const PackedArray<SectionHeader> headers = cubin.file->headers();
  for (size_t i = 1; i < headers.size(); ++i) {
    const SectionHeader header = headers[i];
    if (header.sh_type == elf::SHT_REL || header.sh_type == elf::SHT_RELA) ReadTable(cubin, header);
  }
}

bool FillsField(const Fixup& fixup) {
  return fixup.kind->action == kField || fixup.kind->action == kBankField;
}

void CopyAndRelocate(const Cubin& cubin, const InputSection& section, MutableBytes out) {
  const Bytes input = cubin.file->Contents(cubin.file->headers()[section.index]);
  if (input.size() != out.size()) cubin.file->Corrupt("the file changed during the link");
  std::ranges::copy(input, out.begin());
  const Part& part = cubin.PartOf(section);
  for (const Fixup& fixup : part.fixups) {
    const Entity* target = cubin.entities[fixup.symbol];
    uint8_t* place = &out[fixup.offset];
    if (FillsField(fixup)) {
      Store(place, FillField(part, fixup, *target, Load<uint64_t>(place)));
    } else if (fixup.kind->action == kOffset) {
      AddOffset(fixup, *target, place);
    } else if (fixup.kind->action == kFrameLength && !DescribesOutput(cubin, part, *target)) {
      Store(place, uint64_t{0});
    }
  }
}

void AppendDriverRelocations(const Cubin& cubin, const Part& part, ByteBuffer& rel,
                             ByteBuffer& rela) {
  for (const Fixup& fixup : part.fixups) {
    if (fixup.kind->action != kPassOn) continue;
    const Entity& target = *cubin.entities[fixup.symbol];
    if (IsDebugInformation(part.role) && !DescribesOutput(cubin, part, target)) continue;
    // A function that is kept only for its address cannot run, and may have lost its callees.
    if (!target.live && part.owner != nullptr && !part.owner->reached) continue;
    if (!target.live) {
      Fail("%s: refers to %s, but .nv.callgraph does not say so",
           part.section->Locate(fixup.offset), Demangle(target.name));
    }
    Relocation entry = {part.section->offset + fixup.offset, 0, fixup.addend};
    entry.setSymbolAndType(target.number, fixup.kind->output_type);
    fixup.has_addend ? rela.AppendValue(entry) : rel.Append(&entry, sizeof(elf::Elf64_Rel));
  }
}

}  // namespace coppice::toylink::cuda
