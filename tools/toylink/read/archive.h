// Reads `ar` archives, thin ones too, checking every offset and size.

#ifndef COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_
#define COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_

#include <cstdint>
#include <string>
#include <string_view>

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

  // The members of a thin archive are opened through `files`.
  Member OpenMember(uint64_t offset, InputFiles& files) const;

 private:
  struct Header {
    std::string name;  // As stored.
    Bytes contents;
    uint64_t next;
  };

  Header ReadHeader(uint64_t offset) const;
  std::string_view TakeName(Header& header) const;

  InputFile& file_;
  bool thin_ = false;
  size_t index_word_size_ = 0;
  Bytes index_;
  ByteBuffer long_names_;
  uint64_t first_member_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_ARCHIVE_H_
