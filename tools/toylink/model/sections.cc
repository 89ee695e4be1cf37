#include "tools/toylink/model/sections.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "tools/toylink/model/object_file.h"

namespace coppice::toylink {

std::string_view InputSection::name() const {
  return index == 0 ? "COMMON" : file->SectionName(file->headers()[index]);
}

InputSection* InputSection::Described() const {
  if (!(flags & elf::SHF_LINK_ORDER)) return nullptr;
  const uint32_t link = file->headers()[index].sh_link;
  return link < file->sections.size() ? file->sections[link] : nullptr;
}

std::string InputSection::Locate(uint64_t input_offset) const {
  return absl::StrFormat("%s:(%s+0x%x)", file->name(), name(), input_offset);
}

uint64_t InputSection::MovedAddressOf(uint64_t input_offset) const {
  if (kind == Kind::kFrames) return address() + std::min(input_offset, size);
  if (kind != Kind::kMerged) return address() + input_offset;
  // An offset outside the section counts from the nearest piece.
  const auto after = std::upper_bound(
      pieces->begin() + 1, pieces->end(), static_cast<int64_t>(input_offset),
      [](int64_t wanted, const Piece& piece) { return wanted < piece.input_offset; });
  const Piece& piece = after[-1];
  return piece.owner->address() + piece.offset + (input_offset - piece.input_offset);
}

OutputSection* OutputSection::Create(Arena* arena, const Key& key) {
  // Never destroyed: the arena takes the members with it.
  return new (arena->Allocate(sizeof(OutputSection), alignof(OutputSection))) OutputSection{
      .name = {arena->CopyString(key.first), key.first.size()},
      .header = {0, elf::SHT_NULL, key.second, 0, 0, 0, 0, 0, 1, 0},
      .members = ArenaVector<InputSection*>(arena),
  };
}

}  // namespace coppice::toylink
