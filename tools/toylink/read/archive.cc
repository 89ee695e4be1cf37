#include "tools/toylink/read/archive.h"

#include <algorithm>
#include <string>

#include "llvm/ADT/StringRef.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kMagic = "!<arch>\n";
constexpr std::string_view kThinMagic = "!<thin>\n";
constexpr size_t kHeaderSize = 60;
constexpr size_t kMaxNameSize = 4096;

bool IsTable(std::string_view name) { return name == "/" || name == "//" || name == "/SYM64/"; }

uint64_t LoadBigEndian(const uint8_t* place, size_t size) {
  return size == 4 ? __builtin_bswap32(Load<uint32_t>(place))
                   : __builtin_bswap64(Load<uint64_t>(place));
}

}  // namespace

bool Archive::HasMagic(Bytes bytes) {
  return AsText(bytes).starts_with(kMagic) || AsText(bytes).starts_with(kThinMagic);
}

Archive::Archive(InputFile& file) : file_(file), first_member_(kMagic.size()) {
  char magic[kMagic.size()];
  file.CopyOut(file.bytes.first(sizeof(magic)), magic);
  thin_ = std::string_view(magic, sizeof(magic)) == kThinMagic;
  while (first_member_ < file.bytes.size()) {
    const Header header = ReadHeader(first_member_);
    if (!IsTable(header.name)) break;
    if (header.name == "//") {
      file.CopyOut(header.contents, long_names_.Extend(header.contents.size()));
    } else {
      index_ = header.contents;
      index_word_size_ = header.name == "/" ? 4 : 8;
    }
    first_member_ = header.next;
  }
}

Archive::Header Archive::ReadHeader(uint64_t offset) const {
  if (!Fits(offset, kHeaderSize, file_.bytes.size())) {
    Fail("%s: cut short: no member header at offset %d", file_.path, offset);
  }
  char buffer[kHeaderSize];
  file_.CopyOut(file_.bytes.subspan(offset, kHeaderSize), buffer);
  const llvm::StringRef text(buffer, kHeaderSize);
  uint64_t size = 0;
  if (!text.endswith("`\n") || text.substr(48, 10).trim(' ').getAsInteger(10, size)) {
    Fail("%s: damaged member header at offset %d", file_.path, offset);
  }
  const std::string name = text.take_front(16).rtrim(' ').str();
  const uint64_t start = offset + kHeaderSize;
  if (thin_ && !IsTable(name)) return {name, {}, start};
  if (!Fits(start, size, file_.bytes.size())) {
    Fail("%s: cut short: the member at offset %d ends past the end of the file", file_.path,
         offset);
  }
  return {name, file_.bytes.subspan(start, size), AlignUp(start + size, 2)};
}

// GNU keeps long names in a table ("/OFFSET"), BSD at the start of the contents ("#1/SIZE").
std::string_view Archive::TakeName(Header& header) const {
  llvm::StringRef name = header.name;
  uint64_t number = 0;
  if (name.consume_front("#1/") && !name.empty()) {
    if (name.getAsInteger(10, number) || number > std::min(header.contents.size(), kMaxNameSize)) {
      Fail("%s: invalid member name %s", file_.path, header.name);
    }
    name = AsText(header.contents.first(number));
    header.contents = header.contents.subspan(number);
    return name.rtrim('\0');
  }
  name = header.name;
  if (name.consume_front("/")) {
    if (name.consumeInteger(10, number) || number >= long_names_.size()) {
      Fail("%s: invalid member name %s", file_.path, header.name);
    }
    name = llvm::StringRef(long_names_.view()).substr(number, kMaxNameSize).split('\n').first;
  }
  name.consume_back("/");
  return name;
}

size_t Archive::index_count() const {
  if (!has_index()) return 0;
  const size_t words = index_.size() / index_word_size_;
  uint8_t first[8] = {};
  if (words != 0) file_.CopyOut(index_.first(index_word_size_), first);
  const uint64_t count = LoadBigEndian(first, index_word_size_);
  if (count >= words) Fail("%s: the symbol index is damaged", file_.path);
  return count;
}

ArenaVector<Archive::IndexEntry> Archive::ReadIndex(ByteBuffer& buffer) const {
  const size_t word = index_word_size_;
  const size_t count = index_count();
  file_.CopyOut(index_, buffer.Extend(index_.size()));
  std::string_view names = buffer.view().substr((count + 1) * word);
  ArenaVector<IndexEntry> entries(count);
  uint64_t last_member = 0;
  for (size_t i = 0; i < count; ++i) {
    const size_t size = names.find('\0');
    if (size == std::string_view::npos) Fail("%s: the symbol index is damaged", file_.path);
    entries[i] = {names.substr(0, size), LoadBigEndian(buffer.data() + (i + 1) * word, word)};
    names.remove_prefix(size + 1);
    last_member = std::max(last_member, entries[i].member);
  }
  if (count != 0) ReadHeader(last_member);  // Tells of a cut even if no lost member is needed.
  return entries;
}

ArenaVector<uint64_t> Archive::ListMembers() const {
  ArenaVector<uint64_t> offsets;
  for (uint64_t offset = first_member_; offset < file_.bytes.size();) {
    Header header = ReadHeader(offset);
    if (!IsTable(header.name) && !TakeName(header).starts_with("__.SYMDEF"))
      offsets.push_back(offset);
    offset = header.next;
  }
  return offsets;
}

Archive::Member Archive::OpenMember(uint64_t offset) const {
  Header header = ReadHeader(offset);
  const std::string_view name = TakeName(header);
  const std::string_view full_name = CopyText(absl::StrFormat("%s(%s)", file_.path, name));
  if (!thin_) return {full_name, header.contents, &file_};
  const std::string path =
      std::string(name.starts_with('/') ? "" : file_.path.substr(0, file_.path.rfind('/') + 1))
          .append(name);
  try {
    // "/NAME:OFFSET" is the member at that offset of the archive of that name.
    llvm::StringRef inner = llvm::StringRef(header.name).split(':').second;
    if (uint64_t inner_offset = 0;
        header.name.starts_with('/') && !inner.consumeInteger(10, inner_offset))
      return OpenNested(path).OpenMember(inner_offset);
    InputFile& source = file_.owner->Open(path);
    return {full_name, source.bytes, &source};
  } catch (const LinkError& error) {
    Fail("%s: %s", full_name, error.messages.front());
  }
}

std::optional<Archive::Member> Archive::OpenFirstMember() const {
  if (first_member_ >= file_.bytes.size()) return std::nullopt;
  return OpenMember(first_member_);
}

const Archive& Archive::OpenNested(const std::string& path) const {
  std::lock_guard lock(nested_mutex_);
  for (const ArenaPtr<Archive>& archive : nested_) {
    if (archive->file_.path == path) return *archive;
  }
  InputFile& file = file_.owner->Open(path);
  if (!AsText(file.bytes).starts_with(kMagic)) Fail("%s is not an ordinary archive", path);
  Arena* arena = nested_.get_allocator().source();
  ArenaScope scope(arena);
  return *nested_.emplace_back(MakeArenaPtr<Archive>(arena, file));
}

}  // namespace coppice::toylink
