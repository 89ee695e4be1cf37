#include "runtime/memory/internal/heaps/heap.h"

#include <mutex>
#include <utility>

namespace coppice::internal {

void Heap::Absorb(Heap& other) {
  held_ += std::exchange(other.held_, 0);
  TakePagesOf(other);
  Activate();
}

void Heap::Dispose() {
  ReleasePages();
  if (held_ != 0) Shrink(held_);
  Deactivate();
  slot().chunks.Give(*reinterpret_cast<Page*>(AlignDown(this, chunk_bytes_)), chunk_bytes_);
}

void Heap::JoinList(List<Heap>* list) {
  if (list_ != nullptr) list_->Remove(*this);
  list_ = list;
  if (list != nullptr) list->Push(*this);
}

void Heap::RetireTo(Shard& shard) {
  MoveTo(shard);
  JoinList(&slot().retired);
  ++shard.retired_heaps;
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
    orphan->FlushCaches();
    arena().has_adopted.set(true);
    Absorb(*orphan);
    other->heaps[kind_] = nullptr;
    if (kind_ == kSmallHeap) other->bins = nullptr;
    if (other->checked_heap == orphan) other->checked_heap = nullptr;
    orphan->Dispose();
    return true;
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

void DisposeOfRetired(ThreadSlot& slot) {
  for (Heap& heap : slot.retired) {
    --heap.shard().retired_heaps;
    heap.FlushCaches();
    heap.Dispose();
  }
}

}  // namespace coppice::internal
