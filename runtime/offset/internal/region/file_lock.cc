#include "runtime/offset/internal/region/file_lock.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>
#include <chrono>
#include <thread>
#include <utility>

namespace coppice::offset_internal {
namespace {

// Long enough to get from fork to exec on a busy machine.
constexpr std::chrono::milliseconds kTimeToExec(500);

// A lock covers every offset. One whose owner has closed the file stops here, so others can tell.
constexpr off_t kEndOfLockLeftBehind = off_t{1} << 62;

struct flock RangeFrom(off_t start, short type) {
  struct flock range = {};
  range.l_type = type;
  range.l_start = start;
  return range;
}

bool SetLock(int descriptor, int command, short type, off_t start = 0) {
  struct flock range = RangeFrom(start, type);
  return fcntl(descriptor, command, &range) == 0;
}

// Whether what prevents a lock of `type` may be about to go.
bool ConflictIsLeftBehind(int descriptor, short type) {
  struct flock range = RangeFrom(0, type);
  return fcntl(descriptor, F_OFD_GETLK, &range) == 0 &&
         (range.l_type == F_UNLCK || range.l_len == kEndOfLockLeftBehind);
}

// Calls `finished` until it returns true, for at most kTimeToExec.
template <class Predicate>
bool AwaitExec(Predicate finished) {
  const auto deadline = std::chrono::steady_clock::now() + kTimeToExec;
  while (!finished()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
  return true;
}

internal::Descriptor NewToken() {
  return internal::Descriptor::InMemory("coppice-fork-token", MFD_ALLOW_SEALING);
}

absl::Status OpenInAFork() {
  return absl::UnavailableError("the file is open elsewhere: in a forked process");
}

}  // namespace

FileLock::FileLock(int descriptor) : descriptor_(descriptor), token_(NewToken()) { MapToken(); }

FileLock::~FileLock() {
  if (token_page_ == nullptr) return;
  SetLock(descriptor_, F_OFD_SETLK, F_UNLCK, kEndOfLockLeftBehind);
  const bool our_turn = TakeTurnWithToken(F_WRLCK);
  UnmapToken();
  // Closing alone would leave the lock with any child that is being spawned.
  if (our_turn && SealToken()) SetLock(descriptor_, F_OFD_SETLK, F_UNLCK);
}

absl::Status FileLock::Take(Mode mode) {
  const short type = mode == Mode::kShared ? F_RDLCK : F_WRLCK;
  int error = 0;
  const auto is_conflict = [&] { return error == EAGAIN || error == EACCES; };
  AwaitExec([&] {
    error = SetLock(descriptor_, F_OFD_SETLK, type) ? 0 : errno;
    return !is_conflict() || !ConflictIsLeftBehind(descriptor_, type);
  });
  if (!is_conflict()) return absl::ErrnoToStatus(error, "cannot lock");
  return absl::UnavailableError(mode == Mode::kShared
                                    ? "the file is being resized, or is open for a single thread"
                                    : "the file is open elsewhere");
}

absl::Status FileLock::CheckNoForks() {
  // A seal is for good, so success needs another token.
  internal::Descriptor next = NewToken();
  if (!next || token_page_ == nullptr) {
    return absl::ErrnoToStatus(next ? token_error_ : errno, "cannot look for forked processes");
  }
  if (!TakeTurnWithToken(F_WRLCK)) return OpenInAFork();
  UnmapToken();
  const bool alone = AwaitExec([&] { return SealToken(); });
  if (alone) token_ = std::move(next);
  MapToken();
  TakeTurnWithToken(F_UNLCK);
  return alone ? absl::OkStatus() : OpenInAFork();
}

void FileLock::MapToken() {
  void* page = token_ ? mmap(nullptr, 1, PROT_NONE, MAP_SHARED, token_.get(), 0) : MAP_FAILED;
  token_page_ = page != MAP_FAILED ? page : nullptr;
  token_error_ = errno;
}

void FileLock::UnmapToken() { munmap(std::exchange(token_page_, nullptr), 1); }

// A process cannot be seen while its token is unmapped, so only one at a time may look for others.
// This kind of lock belongs to a process, and is not inherited.
bool FileLock::TakeTurnWithToken(short type) const { return SetLock(token_.get(), F_SETLK, type); }

bool FileLock::SealToken() const { return fcntl(token_.get(), F_ADD_SEALS, F_SEAL_WRITE) == 0; }

}  // namespace coppice::offset_internal
