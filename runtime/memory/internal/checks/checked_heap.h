// The heap of a hardened or debug arena, and of every arena while a sanitizer watches.
//
// A thread's freed blocks wait their turn in a queue for each class before they are handed out
// again; freed extents wait in a quarantine.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_HEAP_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_HEAP_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/checks/checked_page.h"
#include "runtime/memory/internal/heaps/unit_heap.h"

namespace coppice::internal {

class CheckedHeap;

// Steps of 16 bytes to 128, then four to each doubling.
inline constexpr size_t kCheckedClasses = 32;
inline constexpr size_t kMaxCheckedClassSize = 8 * kKiB;
inline constexpr std::array<uint16_t, kCheckedClasses> kCheckedSizes = [] {
  std::array<uint16_t, kCheckedClasses> sizes{};
  for (size_t c = 0; c < kCheckedClasses; ++c) {
    sizes[c] = static_cast<uint16_t>(c < 8 ? 16 * (c + 1) : 2 * sizes[c - 4]);
  }
  return sizes;
}();
static_assert(kCheckedSizes.back() == kMaxCheckedClassSize);

// The class whose blocks have more than `size` bytes, by size / 16.
inline constexpr std::array<uint8_t, kMaxCheckedClassSize / 16> kCheckedClassOf = [] {
  std::array<uint8_t, kMaxCheckedClassSize / 16> classes{};
  uint8_t c = 0;
  for (size_t i = 0; i < classes.size(); classes[i++] = c) c += kCheckedSizes[c] <= 16 * i ? 1 : 0;
  return classes;
}();

// Lives in the metadata pool. Only the slot's thread uses it, inside its gate.
struct BlockQueue {
  struct Entry {
    char* block;
    BlockState* state;
  };
  static constexpr uint32_t kMaxDelay = 32;
  static constexpr uint32_t kMaxShare = 64;
  static constexpr uint32_t kSettleEvery = 128;
  static_assert(kSettleEvery % kMaxDelay == 0, "the budget also says whose turn it is");

  // A block becomes ready after so many later frees.
  void Push(Entry entry) {
    const uint32_t left = --budget;
    Entry& turn = waiting[left & delay_mask];
    const Entry due = std::exchange(turn, entry);
    if (due.block != nullptr) [[likely]] {
      ready[ready_count++] = due;
    }
  }

  CheckedHeap* heap;
  uint32_t ready_count = 0;
  uint32_t delay_mask;
  uint32_t share;       // How many stay ready when it is settled.
  uint32_t budget = 1;  // Frees left until it is settled.
  Relaxed<size_t> handed_out;
  std::array<Entry, kMaxDelay> waiting{};
  std::array<Entry, kMaxShare + kSettleEvery> ready;  // The newest goes first: it is still cached.
};

class CheckedHeap final : public UnitHeap {
 public:
  // A block that is the caller's, to be armed once the lock is released.
  struct Reservation {
    CheckedPage* page = nullptr;
    size_t index = 0;
  };

  // The hardened fast path. Only the slot's thread may call, inside its gate, and not while a
  // sanitizer watches. Null if nothing is ready.
  void* TakeReady(size_t size);
  // A block with an extent of its own can later grow by `room`.
  Reservation Reserve(size_t size, size_t room, size_t alignment, bool& zeroed);

  // Frees an ordinary block of slot `key`, for a thread inside its gate. False leaves it to Free.
  static bool FreeToQueue(CheckedPage& page, void* block, SlotId key);

  // These need no lock.
  static void Free(CheckedPage& page, char* block) noexcept;
  static bool Resize(CheckedPage& page, void* block, size_t size);

  // Needs the lock. It leaves out freed extents.
  void ForEachPage(absl::FunctionRef<void(CheckedPage&)> visit) const;

  void Collect(Page& page, RemoteFrees frees) override;
  void FlushCaches() override;
  bool Tidy(Effort effort) override;
  void Measure(Usage& usage) const override;
  void Describe(Census& census) override;
  void ForEachLiveBlock(Page& page, BlockVisitor visit) const override;

 private:
  struct Class {
    List<Page> partial;
    BlockQueue* queue;
  };

  static void Return(BlockQueue::Entry entry);
  // Returns ready blocks to their pages, until `kept` are left.
  static void Shorten(BlockQueue& queue, uint32_t kept);

  void TakePagesOf(Heap& other) override;
  void ReleasePages() override;

  CheckLevel level() const {
    return kind() == kDebugHeap ? CheckLevel::kDebug : CheckLevel::kHardened;
  }
  BlockQueue* QueueFor(size_t size_class);
  bool Refill(size_t size_class, BlockQueue& queue);
  CheckedPage* AddClassPage(size_t size_class);
  void ReleaseUnit(Span charged);
  CheckedPage* AddSingle(size_t size, size_t bytes, size_t alignment, bool& zeroed);
  void Label(CheckedPage& page, Span span);
  void Release(Page& page, size_t count);
  void RemoveEmpty(Page& page);
  void Quarantine(CheckedPage& page);
  void EvictOldest();

  std::array<Class, kCheckedClasses> classes_{};
  List<Page> full_;  // Live single blocks too.
  // Freed single blocks, oldest first. They no longer count as held.
  std::array<CheckedPage*, 16> quarantine_{};
  size_t quarantined_ = 0;
};

inline void* CheckedHeap::TakeReady(size_t size) {
  if (size >= kMaxCheckedClassSize) return nullptr;
  BlockQueue* queue = classes_[kCheckedClassOf[size / 16]].queue;
  if (queue == nullptr || queue->ready_count == 0) return nullptr;
  const auto [block, state] = queue->ready[queue->ready_count - 1];
  if (state->get().status != Status::kQueued) return nullptr;  // The slow path reports it.
  --queue->ready_count;
  queue->handed_out.set(queue->handed_out.get() + size);
  state->set({Status::kLive, size});
  block[size] = static_cast<char>(CanaryFor(block));
  if (block == nullptr) __builtin_unreachable();
  return block;
}

[[gnu::always_inline]] inline bool CheckedHeap::FreeToQueue(CheckedPage& page, void* pointer,
                                                            SlotId key) {
  auto* block = static_cast<char*>(pointer);
  __builtin_prefetch(block + page.block_size - 1);  // The canary, before its place is known.
  BlockQueue* queue = page.queue.get();
  const uint64_t reciprocal = page.reciprocal;
  const uint64_t scaled = Address(block) % kUnit * reciprocal;
  const size_t index = scaled >> 32;
  const bool starts_a_block = static_cast<uint32_t>(scaled) < reciprocal && index < page.blocks;
  // Anything out of the ordinary, mistakes included, is for Free.
  if (page.fast_key.get() != page.FastKey(AlignDown(block, kUnit), key) || !starts_a_block ||
      queue == nullptr || queue->budget == 1) [[unlikely]] {
    return false;
  }
  BlockState& state = page.states()[index];
  const BlockState::Seen seen = state.See();
  const size_t size = seen.SizeIf(Status::kLive);
  if (size >= page.block_size || static_cast<uint8_t>(block[size]) != CanaryFor(block))
      [[unlikely]] {
    return false;
  }
  state.Change(seen, Status::kLive, Status::kQueued);
  queue->Push({block, &state});
  return true;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_HEAP_H_
