// A file that appears under its name only once it is complete.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_OUTPUT_FILE_H_
#define COPPICE_TOOLS_TOYLINK_BASE_OUTPUT_FILE_H_

#include <cstdint>
#include <mutex>
#include <string>
#include <string_view>

#include "runtime/internal/draft_file.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/bytes.h"

namespace coppice::toylink {

// Until Commit, the bytes go to a file without a name, so that no failure or signal can leave one
// behind or touch an earlier output. They are written, not mapped: they never count as resident,
// and a full disk is an error and not a crash. LLVM's FileOutputBuffer does the opposite of both:
// it maps a temporary file that has a name.
class OutputFile {
 public:
  // Where one Write went, and a hash of its bytes.
  struct Digest {
    uint64_t offset;
    uint64_t hash;
  };

  OutputFile() = default;
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  void Open(std::string_view path, bool executable);

  // Takes disk space for the first `size` bytes at once, which makes writing them faster.
  void Reserve(uint64_t size);

  // Thread-safe. Bytes that are never written are zero.
  void Write(uint64_t offset, Bytes bytes);

  // Has each later Write leave a digest, for the build ID.
  void RecordDigests() { recording_ = true; }
  ArenaVector<Digest>& digests() { return digests_; }

  // Replaces a file at the path atomically. A device or pipe is written to instead.
  void Commit();

 private:
  void CopyToDevice();

  std::string path_;
  internal::DraftFile draft_;
  internal::Descriptor in_memory_;  // Stands in for the draft if the path is a device or a pipe.
  int descriptor_ = -1;             // Of whichever is in use.
  bool recording_ = false;
  std::mutex mutex_;
  ArenaVector<Digest> digests_;
};

// Writes a whole text file in that way.
void WriteTextFile(std::string_view path, std::string_view text);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_OUTPUT_FILE_H_
