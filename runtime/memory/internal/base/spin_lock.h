// The lock of the slow paths. Unlike absl::Mutex it never allocates, needs no thread state, costs
// at most one atomic operation, and can be released in the child of a fork.
//
// Lock order: slot registry, memspace registry, thread slots by id, ended pages, chunk pool,
// sample table, metadata pool, span pool.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_

#include <atomic>
#include <cstdint>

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
    if (IsSingleThreaded() && holder() == 0) [[likely]] {
      holder_.store(Self(), std::memory_order_relaxed);
      return true;
    }
    uintptr_t none = 0;
    if (!holder_.compare_exchange_strong(none, Self(), std::memory_order_acquire)) return false;
    tsan::Acquire(this);
    return true;
  }
  void lock() {
    if (!try_lock()) [[unlikely]] {
      Wait();
    }
  }
  void unlock() {
    if ((holder() & kReserved) == 0) [[likely]] {
      Release();
    }
  }

  // Shuts out every other thread, while this one may go on locking and unlocking. A lock that this
  // thread holds already, beneath a signal handler, stays as it is.
  void Reserve();
  void EndReservation();
  // Lets go of the lock if this thread has it. For a thread that will never return to unlock it.
  void Abandon();

 private:
  static constexpr uintptr_t kReserved = 1;

  // Aligned, different in each live thread, and unchanged by a fork.
  static uintptr_t Self() { return reinterpret_cast<uintptr_t>(__builtin_thread_pointer()); }
  // Relaxed: it is either this thread's own last word, or a hint.
  uintptr_t holder() const { return holder_.load(std::memory_order_relaxed); }
  bool IsMine() const { return (holder() & ~kReserved) == Self(); }

  void Wait();
  void Release() {
    tsan::Release(this);
    holder_.store(0, std::memory_order_release);
  }

  std::atomic<uintptr_t> holder_{0};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_SPIN_LOCK_H_
