// The runtime's life in its process: start-up, the environment, threads that come and go, and fork.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_PROCESS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_PROCESS_H_

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {

// Reads the environment and registers the fork and thread-exit handlers, once.
void InitializeProcess();

// Called round a fork, outside all our locks. Only the replacement of malloc defines them.
[[gnu::weak]] void LockStreams();
[[gnu::weak]] void UnlockStreams(bool in_child);

ThreadSlot& ClaimSlot();

// The calling thread's slot. It may call malloc, so no lock may be held.
inline ThreadSlot& MySlot() {
  const SlotId id = this_slot;
  return id != kNoSlot ? slots[id] : ClaimSlot();
}

// Holds every slot's lock: the tree and all pages stand still, while fast paths run on.
class WorldLock {
 public:
  WorldLock();
  WorldLock(const WorldLock&) = delete;
  WorldLock& operator=(const WorldLock&) = delete;
  ~WorldLock();
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_PROCESS_H_
