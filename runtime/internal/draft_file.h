// A file that appears under its name only once it is complete.
//
// Until then it has no name, so that not even a kill leaves it behind. Where the system cannot make
// such a file, or could not name it later, it has a hidden name in the same folder, which the
// destructor removes. Neither hard links nor /proc are required.

#ifndef COPPICE_RUNTIME_INTERNAL_DRAFT_FILE_H_
#define COPPICE_RUNTIME_INTERNAL_DRAFT_FILE_H_

#include <sys/types.h>

#include <string>

#include "runtime/internal/descriptor.h"

namespace coppice::internal {

// The part of `path` up to and including its last slash, or "./".
std::string FolderOf(const std::string& path);

// Call `Create`, write, and then call one of the two that publish. Each returns false, and sets
// errno, if it fails; whatever was at the path is then untouched.
class DraftFile {
 public:
  DraftFile() = default;
  DraftFile(const DraftFile&) = delete;
  DraftFile& operator=(const DraftFile&) = delete;
  ~DraftFile();

  // Makes an empty file, open for reading and writing, that is meant for `path`.
  [[nodiscard]] bool Create(const std::string& path, mode_t mode);

  int descriptor() const { return file_.get(); }

  // The hidden name that `Create` gave, for a signal handler to remove; usually empty. Its
  // characters stay in place until the draft is destroyed.
  const std::string& hidden_path() const { return hidden_path_; }

  // Names the file, which stays open. If the name is taken, errno is EEXIST.
  [[nodiscard]] bool PublishIfAbsent();

  // Closes the file, since a program cannot run while it is open, and puts it in place of any other
  // in one step. The file has a hidden name for an instant, so block signals around the call.
  [[nodiscard]] bool CloseAndReplace();

 private:
  bool LinkAs(const std::string& name) const;

  Descriptor file_;
  std::string path_;
  std::string hidden_path_;
  bool has_hidden_name_ = false;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_INTERNAL_DRAFT_FILE_H_
