// Frees by threads that do not own the page. They never wait.
//
// The freeing thread pushes the block on the page's atomic list. Whoever makes that list non-empty
// also queues the page on its slot, and any holder of the slot's lock may drain the queue. A page
// is collected only after it has been taken from the queue, so its uncollected blocks pin it for
// as long as a freeing thread may still touch it; and slots are never freed. So merging, which
// frees heaps and shards, needs no agreement with the freeing threads.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_REMOTE_FREE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_REMOTE_FREE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

// The value of Page::remote: a list's length and both ends, so that it is spliced without a walk.
class RemoteFrees {
 public:
  explicit RemoteFrees(uint64_t bits) : bits_(bits) {}

  uint64_t bits() const { return bits_; }
  size_t count() const { return bits_ >> (2 * kOffsetBits); }
  FreeBlock* first(char* base) const { return count() != 0 ? At(base, bits_) : nullptr; }
  FreeBlock* last(char* base) const { return At(base, bits_ >> kOffsetBits); }

  // The list with the block at `offset` in front.
  RemoteFrees Pushed(size_t offset) const {
    const uint64_t word = offset / 8;
    const uint64_t rest = bits_ != 0 ? bits_ & ~kOffsetMask : word << kOffsetBits;
    return RemoteFrees((rest | word) + kOneBlock);
  }

  static constexpr int kOffsetBits = 24;
  static constexpr uint64_t kOneBlock = uint64_t{1} << (2 * kOffsetBits);

 private:
  static constexpr uint64_t kOffsetMask = (uint64_t{1} << kOffsetBits) - 1;
  static FreeBlock* At(char* base, uint64_t bits) {
    return reinterpret_cast<FreeBlock*>(base + (bits & kOffsetMask) * 8);
  }

  uint64_t bits_;
};

void QueuePage(Page& page);

// `base` is where the page begins, which the caller may know without reading the descriptor.
inline void FreeRemotely(Page& page, char* base, void* pointer) {
  tsan::Release(&page.remote);
  auto* block = static_cast<FreeBlock*>(pointer);
  const size_t offset = Address(block) - Address(base);
  uint64_t seen = page.remote.load(std::memory_order_relaxed);
  // Release: the collector gets the block with its link and the program's last writes. Acquire:
  // the previous collector has finished with page.next_pending.
  do {
    block->next = RemoteFrees(seen).first(base);
  } while (!page.remote.compare_exchange_weak(seen, RemoteFrees(seen).Pushed(offset).bits(),
                                              std::memory_order_acq_rel,
                                              std::memory_order_relaxed));
  if (seen == 0) QueuePage(page);
}

// For pages that record frees elsewhere and keep no list. Ordered as in FreeRemotely.
inline void CountRemoteFree(Page& page) {
  if (page.remote.fetch_add(RemoteFrees::kOneBlock, std::memory_order_acq_rel) == 0) {
    QueuePage(page);
  }
}

void DrainQueue(ThreadSlot& slot);

// Relaxed: a hint, except when the frees are ordered before the call by the program itself.
inline bool HasPending(const ThreadSlot& slot) {
  return slot.pending.load(std::memory_order_relaxed) != nullptr;
}

// Collects every remote free into the slot's pages. The caller holds its lock.
inline void Drain(ThreadSlot& slot) {
  if (HasPending(slot)) DrainQueue(slot);
}

// The same for every slot, with all their locks held.
void DrainAll();

// After adoptions, a page may be queued on a slot that no longer owns it. This gets each of a quiet
// arena's pages to the right queue. The caller holds no lock.
void ForwardAdoptedPages(ArenaState& arena);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_HEAPS_REMOTE_FREE_H_
