// The inside of a MemSpace. One thread uses it; the registry lets arenas and reports find it.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

class BumpSpace {
 public:
  static constexpr size_t kPageSize = 1 * kMiB;

  explicit BumpSpace(ArenaState& owner);
  BumpSpace(const BumpSpace&) = delete;
  BumpSpace& operator=(const BumpSpace&) = delete;
  ~BumpSpace();

  // Null if the current run is too short.
  void* AllocateFast(size_t size) {
    const size_t rounded = RoundUp(size, 8);
    char* block = cursor_.get();
    // 0, which is also what an overflow gives, wraps round and fails the test.
    if (rounded - 1 >= static_cast<size_t>(end_ - block)) [[unlikely]] {
      return nullptr;
    }
    cursor_.set(block + rounded);
    if (block == nullptr) __builtin_unreachable();
    return block;
  }
  // Null on failure.
  void* AllocateSlow(size_t size, size_t alignment);

  // Null once the owner has been destroyed.
  ArenaState* owner() const { return owner_; }
  size_t held() const { return held_; }
  size_t peak() const { return peak_; }
  size_t in_use() const { return Ever() - ever_at_last_clear_; }

  // Follows an arena's end: `heir` is its parent in a merge, itself in a reset, or null.
  static void Rehome(ArenaState& arena, ArenaState* heir);
  // Every byte that any MemSpace has handed out.
  static size_t EverAllocated();

  BumpSpace* prev = nullptr;
  BumpSpace* next = nullptr;

 private:
  // An unused stretch. Only those on the overflow list have a size.
  struct Tail {
    Tail* next;
    size_t size;
  };
  struct Run {
    char* base = nullptr;
    size_t size = 0;
  };
  static constexpr size_t kTailClasses = 128;

  size_t Ever() const { return ever_less_cursor_.get() + Address(cursor_.get()); }
  // Makes `run` the one to bump through, and counts `handed_out` more bytes.
  void SetRun(Run run, size_t handed_out);
  void FileTail(Run run);
  Run TakeTail(size_t size);
  Run TakePage(size_t size, size_t alignment);
  void Clear();

  // Other threads read these two for reports.
  Relaxed<char*> cursor_;
  char* end_ = nullptr;
  Relaxed<size_t> ever_less_cursor_;

  ArenaState* owner_;
  MemSpaceLink link_{this};
  Page* pages_ = nullptr;  // Linked by next_pending, which such pages never need.
  size_t held_ = 0;
  size_t peak_ = 0;
  size_t ever_at_last_clear_ = 0;

  std::array<Tail*, kTailClasses> tails_{};  // By size / 8.
  Tail* overflow_ = nullptr;
  size_t longest_overflow_ = 0;  // An upper bound.
};

SpinLock& BumpSpaceRegistryLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_
