#include "tools/toylink/finalize/build_id.h"

#include <sys/random.h>

#include <algorithm>
#include <array>
#include <tuple>

#include "llvm/ADT/ArrayRef.h"
#include "llvm/Support/SHA1.h"

namespace coppice::toylink {
namespace {

struct NoteHeader {
  uint32_t name_size = 4;
  uint32_t id_size = 0;
  uint32_t type = elf::NT_GNU_BUILD_ID;
  char name[4] = "GNU";
};

std::array<uint8_t, 20> HashOutput(OutputFile& output) {
  ArenaVector<OutputFile::Digest>& digests = output.digests();
  std::ranges::sort(digests, {}, [](const OutputFile::Digest& digest) {
    return std::tie(digest.offset, digest.hash);
  });
  const Bytes bytes = BytesOf(digests.data(), digests.size());
  return llvm::SHA1::hash({bytes.data(), bytes.size()});
}

}  // namespace

OutputSection* AddBuildIdSection(Link& link) {
  const BuildId& id = link.options.build_id;
  if (id.kind == BuildId::Kind::kNone) return nullptr;
  if (id.kind == BuildId::Kind::kHash) link.output.RecordDigests();
  return link.AddSection(".note.gnu.build-id", elf::SHT_NOTE, elf::SHF_ALLOC, 4,
                         sizeof(NoteHeader) + AlignUp(id.size, 4));
}

void WriteBuildId(Link& link, const OutputSection& section) {
  const BuildId& id = link.options.build_id;
  ByteBuffer note;
  note.AppendValue(NoteHeader{.id_size = static_cast<uint32_t>(id.size)});
  if (id.kind == BuildId::Kind::kFixed) {
    note.Append(id.fixed);
  } else if (id.kind == BuildId::Kind::kHash) {
    note.Append(HashOutput(link.output).data(), id.size);
  } else if (getentropy(note.Extend(id.size), id.size) != 0) {
    FailWithErrno("make", "a random build ID");
  }
  link.output.Write(section.header.sh_offset, note.bytes());
}

}  // namespace coppice::toylink
