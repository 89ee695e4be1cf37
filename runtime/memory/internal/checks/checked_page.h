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

// The random values that mask the metadata and choose each block's canary. They are chosen before
// the first checked page is made.
extern uint64_t check_secret;
extern std::array<uint8_t, 16> canaries;
void ChooseCheckSecrets();

inline uint8_t CanaryFor(const char* block) { return canaries[Address(block) / 16 % 16]; }

enum class Status : uint16_t {
  kFree,
  kResting,  // Just freed. The next search of its page skips it, which delays its reuse.
  kQueued,   // Free, and in its thread's BlockQueue.
  kLive,
};

// A block's status and the size last requested of it, in 16 masked bits. A single block's size
// would not fit, and is in its page.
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

  // For the fast path of Free, which reads a state once, checks it, and changes only its status.
  struct Seen {
    // The block's size if it has this status. Otherwise the result exceeds every block's size, so
    // one comparison checks both.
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
  // What `seal` and `fast_key` hold while the descriptor is undamaged.
  uint64_t Seal() const { return check_secret ^ Address(base) ^ block_size; }
  uint64_t FastKey(const char* unit, SlotId thread) const {
    return check_secret ^ Address(unit) ^ block_size ^ uint64_t { thread } << 48;
  }
  // Needs the lock. Call it again whenever the page passes to another slot.
  void SetQueue(BlockQueue* to) {
    queue.set(to);
    fast_key.set(plain ? FastKey(base, slot.get()) : 0);
  }
  size_t SizeAt(size_t index) { return single() ? single_size : states()[index].get().size; }
  bool IsLive(size_t index) { return states()[index].get().status == Status::kLive; }
  // Null if it is not known.
  const Stack* AllocatedBy(size_t index) const {
    return records ? records[index].allocated_by.load(std::memory_order_acquire) : nullptr;
  }
  size_t IndexOf(const void* address) const {
    return (Address(address) - Address(base)) * reciprocal >> 32;
  }

  // The index of the live block that starts at `block`, with its canary intact.
  size_t CheckLive(const char* block);
  // Makes a reserved block live. `zeroed` says whether it is all zeros, and is kept up to date.
  void Arm(size_t index, size_t size, bool& zeroed);
  // Checks a live block, and leaves it free with the status `next`. Returns its index.
  size_t Disarm(char* block, Status next);
  // Gives a live block another size that fits. Needs the lock.
  void Resize(size_t index, size_t size);

  [[noreturn, gnu::cold]] void Report(const char* mistake, size_t index, const void* address);

  uint64_t seal;
  size_t block_size;
  size_t single_size;   // What was requested of a single block.
  uint32_t reciprocal;  // 2^32 / block_size, rounded up: IndexOf multiplies rather than divides.
  uint16_t blocks;
  bool plain;  // Neither debug nor watched by a sanitizer.
  // Where its slot's thread queues the blocks that it frees, or null. Atomic because other threads
  // read it as they free, while a merge may be changing it.
  Relaxed<BlockQueue*> queue;
  // One comparison tells Free that the page is plain, undamaged and the calling thread's.
  Relaxed<uint64_t> fast_key;
  Record* records;  // One for each block; null unless debug.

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
