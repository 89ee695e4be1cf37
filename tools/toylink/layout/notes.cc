#include "tools/toylink/layout/notes.h"

#include <string>

namespace coppice::toylink {

OutputSection* AddNote(Link& link, std::string_view section, std::string_view owner, uint32_t type,
                       Bytes description, uint64_t alignment) {
  ByteBuffer note;
  note.AppendValue(elf::Elf64_Nhdr{static_cast<uint32_t>(owner.size() + 1),
                                   static_cast<uint32_t>(description.size()), type});
  note.Append(owner);
  note.AppendZeros(1);
  note.AlignTo(alignment);
  note.Append(AsText(description));
  note.AlignTo(alignment);
  OutputSection* output =
      link.AddSection(section, elf::SHT_NOTE, elf::SHF_ALLOC, alignment, note.size());
  output->contents = note.Release();
  return output;
}

void AddPackageNote(Link& link) {
  constexpr uint32_t kPackagingMetadata = 0xcafe1a7e;  // NT_FDO_PACKAGING_METADATA
  if (link.options.package_metadata.empty()) return;
  std::string json(link.options.package_metadata);
  json.resize(AlignUp(json.size() + 1, 4));
  AddNote(link, ".note.package", "FDO", kPackagingMetadata, AsBytes(json));
}

}  // namespace coppice::toylink
