#include "runtime/memory/internal/heaps/remote_free.h"

#include <mutex>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/heaps/heap.h"

namespace coppice::internal {

void QueuePage(Page& page) {
  std::atomic<Page*>& queue = slots[page.slot.get()].pending;
  Page* first = queue.load(std::memory_order_relaxed);
  // Release, for the link. The queue is only ever emptied whole, so there is no ABA.
  do {
    page.next_pending = first;
  } while (!queue.compare_exchange_weak(first, &page, std::memory_order_release,
                                        std::memory_order_relaxed));
}

void DrainQueue(ThreadSlot& slot) {
  // Acquire, for the links.
  Page* next = slot.pending.exchange(nullptr, std::memory_order_acquire);
  while (next != nullptr) {
    Page& page = *next;
    next = page.next_pending;
    if (page.slot.get() != slot.id) {
      QueuePage(page);
      continue;
    }
    // Pairs with FreeRemotely, in both directions.
    const RemoteFrees frees(page.remote.exchange(0, std::memory_order_acq_rel));
    tsan::Acquire(&page.remote);
    page.heap->Activate();
    page.heap->Collect(page, frees);
  }
}

void DrainAll() {
  // Twice: the first round may forward adopted pages to slots that it has passed.
  for (int round = 0; round < 2; ++round) {
    for (ThreadSlot& slot : UsedSlots()) Drain(slot);
  }
}

void ForwardAdoptedPages(ArenaState& arena) {
  if (!arena.has_adopted.get()) return;
  // The first round waits out any drain that read a page's slot before the last adoption.
  for (int round = 0; round < 2; ++round) {
    ForEachShard(arena, [](Shard& shard) {
      std::lock_guard guard(slots[shard.slot].lock);
      Drain(slots[shard.slot]);
    });
  }
}

}  // namespace coppice::internal
