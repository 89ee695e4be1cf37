#include "runtime/memory/internal/base/spin_lock.h"

#include <sched.h>

#include "runtime/memory/internal/base/os.h"

namespace coppice::internal {
namespace {

constexpr int kSpins = 100;
constexpr int kYields = 20;

void Pause() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

}  // namespace

void SpinLock::Wait() {
  if (holder() == (Self() | kReserved)) return;
  for (int round = 0; holder() != 0 || !try_lock();) {
    if (round < kSpins) {
      Pause();
    } else if (round < kSpins + kYields) {
      sched_yield();
    } else {
      os::Sleep(std::chrono::microseconds(50));  // Lets a holder of lower priority run.
      continue;
    }
    ++round;
  }
}

void SpinLock::Reserve() {
  if (IsMine()) return;
  lock();
  holder_.store(Self() | kReserved, std::memory_order_relaxed);
}

void SpinLock::EndReservation() {
  if (holder() == (Self() | kReserved)) Release();
}

void SpinLock::Abandon() {
  if (IsMine()) Release();
}

}  // namespace coppice::internal
