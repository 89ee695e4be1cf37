// The lock of the slow paths. Unlike absl::Mutex it never allocates, needs no thread state, costs
// at most one atomic operation, and can be released in the child of a fork.
//
// Lock order: slot registry, memspace registry, thread slots by id, chunk pool, stack depot,
// metadata pool, span pool, symbolizer.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_

#include <atomic>

#include "runtime/internal/tsan.h"

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#endif

namespace coppice::internal {

// True until the process starts its second thread, as most compilers never do.
inline bool IsSingleThreaded() {
#if __has_include(<sys/single_threaded.h>)
  return __libc_single_threaded != 0;
#else
  return false;
#endif
}

class SpinLock {
 public:
  // Acquire and release: the lock orders what it guards.
  bool try_lock() {
    if (IsSingleThreaded() && !held_.load(std::memory_order_relaxed)) [[likely]] {
      held_.store(true, std::memory_order_relaxed);
      return true;
    }
    if (held_.exchange(true, std::memory_order_acquire)) return false;
    tsan::Acquire(this);
    return true;
  }
  void lock() {
    if (!try_lock()) [[unlikely]] {
      Wait();
    }
  }
  void unlock() {
    tsan::Release(this);
    held_.store(false, std::memory_order_release);
  }

 private:
  void Wait();

  std::atomic<bool> held_{false};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_
