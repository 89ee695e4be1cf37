// A page of a checked arena, and the checks on its blocks.
//
// Nothing that the allocator relies on is kept near the blocks: no headers and no links. The
// descriptor, with one state for each block, lives in the metadata pool. States are masked with a
// random secret and their own address, so a stray write almost never leaves a valid one. A canary
// follows the last requested byte of each live block. A debug page also records stacks, and keeps
// its free blocks filled with poison.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_PAGE_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/pages/span_pool.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

struct BlockQueue;

// Both are set before the first checked page is made.
extern uint64_t check_secret;
extern std::array<uint8_t, 16> canaries;
void ChooseCheckSecrets();

inline uint8_t CanaryFor(const char* block) { return canaries[Address(block) / 16 % 16]; }

enum class Status : uint16_t {
  kFree,
  kResting,  // Free, but passed over once, so that it is not the next to be handed out.
  kQueued,   // In its thread's BlockQueue.
  kLive,
};

// A block's status, and the size last requested of it if its page has a class.
class BlockState {
 public:
  struct Value {
    Status status;
    size_t size;
  };

  // Release and acquire: a block that another thread has freed is reused only after that thread's
  // last access to it.
  Value get() const { return Decode(masked_.load(std::memory_order_acquire)); }
  void set(Value value) { masked_.store(Encode(value), std::memory_order_release); }
  Value Exchange(Value value) {
    return Decode(masked_.exchange(Encode(value), std::memory_order_acq_rel));
  }
  void set_status(Status status) { set({status, get().size}); }

  // For the fast path: the same in fewer steps.
  struct Seen {
    // A size that no block has if the status is another.
    size_t SizeIf(Status status) const {
      return std::rotr<uint32_t>(bits ^ static_cast<uint32_t>(status), 2);
    }
    uint16_t masked;
    uint16_t bits;
  };
  Seen See() const {
    const uint16_t masked = masked_.load(std::memory_order_acquire);
    return {masked, static_cast<uint16_t>(masked ^ Mask())};
  }
  void Change(Seen seen, Status from, Status to) {
    const auto difference = static_cast<uint16_t>(from) ^ static_cast<uint16_t>(to);
    masked_.store(static_cast<uint16_t>(seen.masked ^ difference), std::memory_order_release);
  }

 private:
  uint16_t Mask() const { return static_cast<uint16_t>(check_secret ^ Address(this)); }
  uint16_t Encode(Value value) const {
    return static_cast<uint16_t>((value.size << 2 | static_cast<size_t>(value.status)) ^ Mask());
  }
  Value Decode(uint16_t masked) const {
    const size_t bits = masked ^ Mask();
    return {static_cast<Status>(bits & 3), bits >> 2};
  }

  std::atomic<uint16_t> masked_;
};

// Blocks of one size class, or a single block in an extent of its own. A function here needs no
// lock unless it says so; each aborts with a report when a check fails.
struct CheckedPage : Page {
  struct Record {
    // Release and acquire: a Stack is complete before a report reads it.
    std::atomic<const Stack*> allocated_by{nullptr};
    std::atomic<const Stack*> freed_by{nullptr};
  };

  // Null if the metadata pool is exhausted. A `block_size` of span.bytes makes a single block.
  static CheckedPage* Create(Span span, size_t block_size, CheckLevel level);
  // Checks every block, then frees the descriptor. Needs the lock.
  void Destroy();

  bool single() const { return blocks == 1; }
  BlockState* states() { return reinterpret_cast<BlockState*>(this + 1); }
  char* BlockAt(size_t index) const { return base + index * block_size; }
  uint64_t Seal() const { return check_secret ^ Address(base) ^ block_size; }
  uint64_t FastKey(const char* unit, SlotId thread) const {
    return check_secret ^ Address(unit) ^ block_size ^ uint64_t { thread } << 48;
  }
  // Needs the lock, and follows any change of slot.
  void SetQueue(BlockQueue* to) {
    queue.set(to);
    fast_key.set(plain ? FastKey(base, slot.get()) : 0);
  }
  size_t SizeAt(size_t index) { return single() ? single_size : states()[index].get().size; }
  bool IsLive(size_t index) { return states()[index].get().status == Status::kLive; }
  size_t IndexOf(const void* address) const {
    return (Address(address) - Address(base)) * reciprocal >> 32;
  }

  // The index of the live block that starts at `block`, with its canary intact.
  size_t CheckLive(const char* block);
  // Makes a block that is not live so. Sets `zeroed` to false unless it stays all zeros.
  void Arm(size_t index, size_t size, bool& zeroed);
  // Checks a block, and leaves it in state `next`. Returns its index.
  size_t Disarm(char* block, Status next);
  // Gives a live block another size that fits. Needs the lock.
  void Resize(size_t index, size_t size);

  [[noreturn, gnu::cold]] void Report(const char* mistake, size_t index, const void* address);

  uint64_t seal;
  size_t block_size;
  size_t single_size;   // What was requested of a single block.
  uint32_t reciprocal;  // 2^32 / block_size, rounded up.
  uint16_t blocks;
  bool plain;  // Neither debug nor watched by a sanitizer.
  // Where its thread queues freed blocks, if anywhere. A merge may change it under that thread.
  Relaxed<BlockQueue*> queue;
  // One comparison tells Free that the page is plain, undamaged and the calling thread's.
  Relaxed<uint64_t> fast_key;
  Record* records;  // Null unless debug.

 private:
  void CheckCanary(size_t index);
  void CheckPoison(size_t index);
  void Poison(size_t index);
  void MakeLive(size_t index, size_t size);
};

// What a block needs beyond its size: the canary, or a sanitizer's red zone.
size_t CheckedPadding();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_CHECKS_CHECKED_PAGE_H_
