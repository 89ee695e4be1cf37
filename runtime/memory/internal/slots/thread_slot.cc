#include "runtime/memory/internal/slots/thread_slot.h"

#include <sched.h>

#include "runtime/memory/internal/base/os.h"

namespace coppice::internal {
namespace {

// Yields at first, then sleeps, which lets a thread of lower priority run.
constexpr size_t kYields = 20;
constexpr size_t kPatientRounds = kYields + 100;

bool WaitUntilOutside(ThreadSlot& slot, size_t rounds) {
  for (size_t round = 0; slot.gate.inside.load(std::memory_order_acquire); ++round) {
    if (round == rounds) return false;
    if (round < kYields) {
      sched_yield();
    } else {
      os::Sleep(std::chrono::microseconds(50));
    }
  }
  tsan::Acquire(&slot.gate.inside);
  slot.paused = true;
  return true;
}

bool PauseWithin(ThreadSlot& slot, size_t rounds) {
  if (MayTouchCaches(slot)) return true;
  CloseGate(slot);
  os::ProcessFence();
  return WaitUntilOutside(slot, rounds);
}

}  // namespace

constinit ThreadSlot slots[kMaxSlots]{};
constinit std::atomic<size_t> slots_end{0};
constinit std::atomic<uint32_t> orphan_epoch{0};
constinit thread_local SlotId this_slot = kNoSlot;
constinit thread_local ThreadState this_thread;
constinit Gate closed_gate{Relaxed<SlotId>(kNoSlot), Relaxed<SlotId>(kNoSlot)};
__thread Gate* this_gate = &closed_gate;
constinit Relaxed<bool> divert_allocations;

void Pause(ThreadSlot& slot) { PauseWithin(slot, SIZE_MAX); }
bool TryPause(ThreadSlot& slot) { return PauseWithin(slot, kPatientRounds); }

void PauseAll() {
  bool any = false;
  for (ThreadSlot& slot : UsedSlots()) {
    if (MayTouchCaches(slot)) continue;
    CloseGate(slot);
    any = true;
  }
  if (any) os::ProcessFence();
  for (ThreadSlot& slot : UsedSlots()) {
    if (!MayTouchCaches(slot)) WaitUntilOutside(slot, SIZE_MAX);
  }
}

}  // namespace coppice::internal
