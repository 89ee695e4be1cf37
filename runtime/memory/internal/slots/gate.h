// A thread uses its caches without a lock, but only inside its slot's gate. That costs it two plain
// stores, and lets a holder of the slot's lock take the caches over: it closes the gate, has the
// kernel put a memory fence in every thread, and waits until the thread is outside. The thread then
// finds that nothing is its own, takes the slow path, and opens the gate again under the lock.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_GATE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_GATE_H_

#include <atomic>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

// Matches no shard and no tag.
inline constexpr SlotId kNoSlot = 0x7fff;

struct Gate {
  // Between these two, the thread must not wait for anything.
  [[gnu::always_inline]] void Enter() {
    inside.store(true, std::memory_order_relaxed);
    std::atomic_signal_fence(std::memory_order_seq_cst);  // The closing thread supplies the rest.
  }
  // Release, with acquire in the closing thread, which so sees the caches as they were left.
  [[gnu::always_inline]] void Leave() { inside.store(false, std::memory_order_release); }

  // The slot whose caches the thread may use: its own, or kNoSlot while the gate is closed.
  Relaxed<SlotId> key;
  // The same for inline allocation, which is also shut out while a heap profile counts bytes.
  Relaxed<SlotId> inline_key;
  std::atomic<bool> inside{false};
};

// For threads that have no slot of their own.
extern Gate closed_gate;

// __thread tells C++17 that there is no initializer to run. None of the runtime's thread-locals
// names a TLS model: a program gets the fastest anyway, and in a plugin initial-exec would put all
// the plugin's own thread-locals in the little static space that the loader keeps spare.
extern __thread Gate* this_gate;

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_SLOTS_GATE_H_
