#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {

constinit ThreadSlot slots[kMaxSlots]{};
constinit std::atomic<size_t> slots_end{0};
constinit std::atomic<uint32_t> orphan_epoch{0};
constinit thread_local SlotId this_slot = kNoSlot;
constinit thread_local ThreadState this_thread;

}  // namespace coppice::internal
