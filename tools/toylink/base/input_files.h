// The link's input files.
//
// A file is mapped, so that any code can look at any of its bytes at any time. But the passes that
// go through all inputs read them through a Window instead: a copy into a warm buffer costs less
// than page faults do, and leaves nothing resident.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_INPUT_FILES_H_
#define COPPICE_TOOLS_TOYLINK_BASE_INPUT_FILES_H_

#include <sys/types.h>

#include <atomic>
#include <cstddef>
#include <mutex>
#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/bytes.h"

namespace coppice::toylink {

class InputFiles;

struct InputFile {
  // Copies `part` of `bytes` to `out`, if possible without touching the mapping.
  void CopyOut(Bytes part, void* out) const;

  InputFiles* owner = nullptr;
  std::string_view path;
  Bytes bytes;
  int descriptor = -1;     // Kept for mapped files, as far as the system allows.
  bool mapped = false;     // Otherwise `bytes` is a copy in the arena.
  bool resident = false;   // Listed for dropping. Guarded by `owner`.
  bool synthetic = false;  // The linker made `bytes` from what the file holds.
};

// Thread-safe. A file's bytes stay valid for the life of this object.
class InputFiles {
 public:
  // Files are kept in the current arena. Opening the file at `output_path`, if any, is an error.
  explicit InputFiles(std::string_view output_path = {}, size_t expected_count = 0);
  InputFiles(const InputFiles&) = delete;
  InputFiles& operator=(const InputFiles&) = delete;
  ~InputFiles();

  InputFile& Open(std::string_view path);

  // Says that a pass has finished with `size` mapped bytes of `file`. Once enough such bytes add
  // up, their files leave the resident set; a later access maps them again from the page cache.
  void DoneWith(InputFile& file, size_t size);

  // The size of everything opened so far.
  size_t total_size() const { return total_size_; }

 private:
  bool TryMap(InputFile& file, int descriptor, size_t size);

  Arena* arena_;
  int descriptor_limit_;
  dev_t output_device_ = 0;
  ino_t output_inode_ = 0;
  std::atomic<size_t> total_size_ = 0;
  std::mutex mutex_;
  ArenaVector<InputFile*> mapped_;
  ArenaVector<InputFile*> resident_;
  size_t resident_size_ = 0;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_INPUT_FILES_H_
