#include "tools/toylink/finalize/build_id.h"

#include <sys/random.h>

#include <algorithm>
#include <array>
#include <string>
#include <tuple>

#include "llvm/ADT/ArrayRef.h"
#include "llvm/Support/SHA1.h"
#include "tools/toylink/layout/notes.h"

namespace coppice::toylink {
namespace {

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
  std::string bytes(id.fixed);
  bytes.resize(id.size);
  if (id.kind == BuildId::Kind::kRandom && getentropy(bytes.data(), bytes.size()) != 0)
    FailWithErrno("make", "a random build ID");
  return AddNote(link, ".note.gnu.build-id", "GNU", elf::NT_GNU_BUILD_ID, AsBytes(bytes));
}

void WriteBuildId(Link& link, const OutputSection& section) {
  const BuildId& id = link.options.build_id;
  if (id.kind != BuildId::Kind::kHash) return;
  const std::array<uint8_t, 20> hash = HashOutput(link.output);
  link.output.Write(section.header.sh_offset + section.header.sh_size - AlignUp(id.size, 4),
                    Bytes(hash).first(id.size));
}

}  // namespace coppice::toylink
