#include "runtime/memory/internal/heaps/heap.h"

#include <mutex>
#include <utility>

namespace coppice::internal {

void Heap::Absorb(Heap& other) {
  other.FlushCaches();
  held_ += std::exchange(other.held_, 0);
  TakePagesOf(other);
  Activate();
  other.Dispose();
}

void Heap::Dispose() {
  Deactivate();
  ThreadSlot& owner = slot();
  const size_t chunk_bytes = chunk_bytes_;
  auto* chunk = reinterpret_cast<Page*>(this) - 1;
  if (held_ != 0) Shrink(held_);
  ReleasePages();  // A heap that is a record is gone after this.
  if (chunk_bytes != 0) owner.chunks.Give(*chunk, chunk_bytes);
}

bool Heap::Adopt(Heap& orphan) {
  Shard& former = orphan.shard();
  Absorb(orphan);
  former.heaps[kind_] = nullptr;
  if (kind_ == kSmallHeap) former.bins = nullptr;
  if (kind_ == kHardenedHeap) former.checked_heap = nullptr;
  return true;
}

bool Heap::AdoptOrphan() {
  const uint32_t epoch = orphan_epoch.load(std::memory_order_relaxed);
  if (epoch == orphan_epoch_) return false;
  for (Shard* other = &arena().home; other != nullptr;
       other = other->next.load(std::memory_order_acquire)) {
    ThreadSlot& other_slot = slots[other->slot];
    if (other == shard_ || other_slot.owned.get()) continue;
    // Only a try: this slot's lock is held already, and the order may be the wrong one.
    std::unique_lock lock(other_slot.lock, std::try_to_lock);
    if (!lock) return false;
    Heap* orphan = other->heaps[kind_];
    if (other_slot.owned.get() || orphan == nullptr) continue;
    Drain(other_slot);
    arena().has_adopted.set(true);
    if (Adopt(*orphan)) return true;
  }
  orphan_epoch_ = epoch;
  return false;
}

PageLock::PageLock(const Page& page) {
  while (true) {
    slot_ = &slots[page.slot.get()];
    slot_->lock.lock();
    if (page.slot.get() == slot_->id) return;
    slot_->lock.unlock();
  }
}

}  // namespace coppice::internal
