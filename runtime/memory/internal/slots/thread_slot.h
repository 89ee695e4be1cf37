// A slot is the identity under which a thread owns pages. Slots are never freed: a thread takes
// one at its first slow operation, and leaves it, with all its shards, to a later thread.
//
// Its lock guards everything about those shards except the thread's own caches. The thread takes
// it on slow paths, where it is uncontended; others take it to read statistics, to merge or
// destroy, or to collect remote frees on behalf of a thread that is idle or gone.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_THREAD_SLOT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_THREAD_SLOT_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/pages/chunk_pool.h"
#include "runtime/memory/internal/slots/fast_path.h"
#include "runtime/memory/internal/slots/size_forecast.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/saved_arena.h"

namespace coppice::internal {

inline constexpr size_t kMaxSlots = 4096;
// Serves, always under its lock, threads that are exiting and those beyond kMaxSlots.
inline constexpr SlotId kSharedSlot = 1;
inline constexpr SlotId kFirstThreadSlot = 2;

// The calling thread's slot, or kNoSlot.
extern constinit thread_local SlotId this_slot;

struct alignas(kCacheLine) ThreadSlot {
  Gate gate;
  SpinLock lock;
  Relaxed<bool> owned;  // Whether a thread may be using the caches. Written under the lock.
  bool paused = false;  // Its gate is closed, and its thread has been seen outside since.
  bool lost = false;    // Its thread did not survive a fork.
  SlotId id = 0;
  int thread_id = 0;  // The kernel's, or 0. Guarded by the registry's lock.
  Relaxed<uint32_t> flushed_in_round;
  List<Heap> active;  // Heaps that may have something to give back.
  // What its arenas have taken or given back, and the process's total does not yet show.
  Relaxed<ptrdiff_t> unreported;
  ChunkCache chunks;
  SizeForecast forecast;
  List<SavedArena> scopes;
  // Relaxed: another thread writes it only when it ends that arena, which must be quiet.
  Relaxed<ArenaState*> current;
  ThreadSlot* next_vacant = nullptr;

  // Pages that other threads have freed into; see remote_free.h.
  alignas(kCacheLine) std::atomic<Page*> pending{nullptr};
};

extern ThreadSlot slots[kMaxSlots];

// The rest of what a thread keeps for itself.
struct ThreadState {
  bool exited = false;
  bool failed = false;
  bool capturing_stack = false;
  uint8_t slow_calls = 0;
  size_t grown = 0;                        // Bytes taken since it last helped other slots.
  const ArenaState* refused_by = nullptr;  // The limit that last refused it.
  // Its current arena while it has no slot of its own, listed in the shared slot's `scopes`. Not
  // stored here, because such a thread ends without notice.
  SavedArena* current = nullptr;
  uint64_t cleanup_stamp = 0;
  uint32_t sampling_epoch = 0;  // The profile for which `bytes_to_sample` was drawn.
  ptrdiff_t bytes_to_sample = 0;
};
extern constinit thread_local ThreadState this_thread;

// slots[this_slot] in fewer steps, for a thread that has a slot.
inline ThreadSlot& OwnSlot() { return *reinterpret_cast<ThreadSlot*>(this_gate); }
static_assert(offsetof(ThreadSlot, gate) == 0);

// Whether the caller, holding the slot's lock, may also touch its caches.
inline bool MayTouchCaches(const ThreadSlot& slot) {
  return slot.id == this_slot || !slot.owned.get() || slot.paused;
}

// These need the slot's lock; see gate.h.

// Makes MayTouchCaches true.
void Pause(ThreadSlot& slot);
// The same, but gives up on a thread that stays inside, as one stopped by a signal may.
bool TryPause(ThreadSlot& slot);
// Pauses every slot, with all their locks held.
void PauseAll();

// Whether inline allocation is shut out of gates. Changed with every slot's lock held.
extern Relaxed<bool> divert_allocations;

// For the slot's own thread.
inline void OpenGate(ThreadSlot& slot) {
  slot.paused = false;
  slot.gate.key.set(slot.id);
  slot.gate.inline_key.set(divert_allocations.get() ? kNoSlot : slot.id);
}
inline void CloseGate(ThreadSlot& slot) {
  slot.gate.key.set(kNoSlot);
  slot.gate.inline_key.set(kNoSlot);
}

// Holds the lock of the calling thread's slot, and opens the gate if it has been closed.
class OwnSlotLock {
 public:
  explicit OwnSlotLock(ThreadSlot& slot) : slot_(slot) {
    slot.lock.lock();
    if (slot.gate.key.get() == kNoSlot && slot.id == this_slot) [[unlikely]] {
      OpenGate(slot);
    }
  }
  OwnSlotLock(const OwnSlotLock&) = delete;
  OwnSlotLock& operator=(const OwnSlotLock&) = delete;
  ~OwnSlotLock() { slot_.lock.unlock(); }

 private:
  ThreadSlot& slot_;
};

// Gate::Leave, for the library's own code that has taken in a freed block.
[[gnu::always_inline]] inline void LeaveAfterFree(Gate& gate) {
  tsan::Release(&gate.inside);
  gate.Leave();
}

// One past the last slot that has ever been used, or 0 before start-up. Release and acquire: a slot
// has its id before it is counted.
extern std::atomic<size_t> slots_end;

inline std::span<ThreadSlot> UsedSlots() {
  const size_t end = slots_end.load(std::memory_order_acquire);
  return {slots + kSharedSlot, end != 0 ? end - kSharedSlot : 0};
}

// Changes whenever an arena may have gained a shard that no thread owns. Relaxed: a hint.
extern std::atomic<uint32_t> orphan_epoch;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_THREAD_SLOT_H_
