// Reads `ar` archives, thin ones too, checking every offset and size. LLVM's reader is not used
// because it walks the mapping, which makes it resident, and cannot read an archive in a thin one.

#ifndef COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_
#define COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_

#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "runtime/memory/adapters/arena_ptr.h"
#include "runtime/memory/adapters/byte_buffer.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/bytes.h"
#include "tools/toylink/base/input_files.h"

namespace coppice::toylink {

// Looks only at the members that it is asked about. Thread-safe.
class Archive {
 public:
  struct IndexEntry {
    std::string_view symbol;
    uint64_t member;  // The offset of its header.
  };

  struct Member {
    std::string_view name;  // "libc.a(printf.o)", in the current arena.
    Bytes bytes;
    InputFile* source;
  };

  static bool HasMagic(Bytes bytes);
  explicit Archive(InputFile& file);

  InputFile& file() const { return file_; }
  bool has_index() const { return index_word_size_ != 0; }

  size_t index_count() const;

  // The entries point into `buffer`.
  ArenaVector<IndexEntry> ReadIndex(ByteBuffer& buffer) const;

  // The offsets of all members, in order.
  ArenaVector<uint64_t> ListMembers() const;

  // `offset` is that of the member's header. A thin archive opens the file that the header names.
  Member OpenMember(uint64_t offset) const;

  // The first member, or nothing if the archive is empty.
  std::optional<Member> OpenFirstMember() const;

 private:
  struct Header {
    std::string name;  // As stored.
    Bytes contents;
    uint64_t next;
  };

  Header ReadHeader(uint64_t offset) const;
  std::string_view TakeName(Header& header) const;
  const Archive& OpenNested(const std::string& path) const;

  InputFile& file_;
  bool thin_ = false;
  size_t index_word_size_ = 0;
  Bytes index_;
  ByteBuffer long_names_;
  uint64_t first_member_;

  // A thin archive may stand for the members of ordinary ones, which are opened once each.
  mutable std::mutex nested_mutex_;
  mutable ArenaVector<ArenaPtr<Archive>> nested_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_
