// The lock that tells the users of a file about each other.
//
// It belongs to the open file description, which every child process inherits. So it cannot tell a
// fork, which has the region, from a child that is about to run another program. For that, each
// lock maps a page of a file of its own, the fork token. A fork copies the mapping, posix_spawn and
// vfork do not, and exec drops it. The kernel refuses to seal the token while anybody maps it.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_LOCK_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_LOCK_H_

#include "absl/status/status.h"
#include "runtime/internal/descriptor.h"

namespace coppice::offset_internal {

class FileLock {
 public:
  enum class Mode { kShared, kExclusive };

  // The descriptor must outlive the lock.
  explicit FileLock(int descriptor);
  FileLock(const FileLock&) = delete;
  FileLock& operator=(const FileLock&) = delete;
  // Unlocks, unless a fork still has the region.
  ~FileLock();

  // Takes or converts the lock. A conflict is kUnavailable, and leaves the lock as it was. It
  // waits, briefly, only for a lock whose owner has closed the file and left it to a fork.
  absl::Status Take(Mode mode);

  // Fails with kUnavailable if a process forked from or with this one has the region. It gives
  // such a process a moment to call exec.
  absl::Status CheckNoForks();

 private:
  void MapToken();
  void UnmapToken();
  bool TakeTurnWithToken(short type) const;
  bool SealToken() const;

  int descriptor_;
  internal::Descriptor token_;
  void* token_page_ = nullptr;
  int token_error_ = 0;  // Why there is no `token_page_`.
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_FILE_LOCK_H_
