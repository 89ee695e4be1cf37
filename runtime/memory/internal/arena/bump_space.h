// The inside of a MemSpace. One thread uses it; the registry lets arenas and reports find it.
//
// While a heap profile runs, the inline path's limit stops short of the next byte to sample.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/arena/bump_journal.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

class SpinLock;

class BumpSpace {
 public:
  static constexpr size_t kPageSize = 1 * kMiB;

  // All that a rewind needs beside the journal, so a mark takes none of the space's memory.
  struct Position {
    uint64_t generation = 0;
    size_t in_use = 0;
    size_t ever = 0;
    char* cursor = nullptr;
    char* end = nullptr;
  };

  explicit BumpSpace(ArenaState& owner);
  BumpSpace(const BumpSpace&) = delete;
  BumpSpace& operator=(const BumpSpace&) = delete;
  ~BumpSpace();

  // Null if the block would pass the limit.
  void* AllocateFast(size_t size) {
    const size_t rounded = RoundUp(size, 8);
    char* block = cursor_.get();
    // 0, which is also what an overflow gives, wraps round and fails the test.
    if (__builtin_expect(rounded - 1 >= static_cast<size_t>(limit_ - block), 0)) return nullptr;
    cursor_.set(block + rounded);
    if (block == nullptr) __builtin_unreachable();
    return block;
  }
  // The same, 16-aligned. The 8 bytes that it may skip are not counted as in use.
  void* AllocateFast16(size_t size) {
    const size_t rounded = RoundUp(size, 8);
    char* cursor = cursor_.get();
    const size_t gap = Address(cursor) & 8;
    if (__builtin_expect(rounded - 1 >= kMaxRequest, 0)) return nullptr;
    if (__builtin_expect(gap + rounded > static_cast<size_t>(limit_ - cursor), 0)) return nullptr;
    char* block = cursor + gap;
    ever_less_cursor_.set(ever_less_cursor_.get() - gap);
    cursor_.set(block + rounded);
    if (block == nullptr) __builtin_unreachable();
    return block;
  }
  // Null on failure.
  void* AllocateSlow(size_t size, size_t alignment);

  Position Mark() {
    marked_ = true;
    highest_mark_ = in_use();
    return {generation_, highest_mark_, Ever(), cursor_.get(), end_};
  }
  void Rewind(const Position& mark);
  void Reset();

  // Null once the owner has been destroyed.
  ArenaState* owner() const { return owner_; }
  // Any thread may read these three, though `in_use` may then be anything for an instant.
  size_t held() const { return held_.get(); }
  size_t peak() const { return peak_.get(); }
  size_t in_use() const { return Ever() - taken_back_.get(); }

  // Follows an arena's end: `heir` is its parent in a merge, itself in a reset, or null.
  static void Rehome(ArenaState& arena, ArenaState* heir);
  // Every byte that any MemSpace has handed out.
  static size_t EverAllocated();
  // Needs the registry's lock.
  static const List<BumpSpace>& All();
  // For the child of a fork, with the same lock: unlists the spaces on other threads' stacks, which
  // libc will give to new threads.
  static void ForgetThoseOfVanishedThreads();

  BumpSpace* prev = nullptr;
  BumpSpace* next = nullptr;

 private:
  friend struct DebuggerLayout;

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

  using Event = BumpJournal::Event;

  void Unlist();

  // Every byte handed out so far. It never falls, so it also serves as a clock.
  size_t Ever() const { return ever_less_cursor_.get() + Address(cursor_.get()); }
  // Makes `run` the one to bump through, and counts `handed_out` more bytes.
  void SetRun(Run run, size_t handed_out);
  // How many bytes come before the next one that the heap profile wants.
  size_t BytesBeforeSample();
  // The space has not yet counted the block.
  void Sample(char* block, size_t size, size_t rounded);
  // Keeps an unused stretch for later.
  void FileTail(Run run);
  // These two return an empty run if they find none.
  Run TakeTail(size_t size);
  Run TakePage(size_t size, size_t alignment);
  // Each acts on the list for the run's size, after `previous` or, if that is null, at its head.
  void LinkTail(Run run, Tail* previous);
  void UnlinkTail(Run run, Tail* previous);
  Tail*& ListFor(size_t size) { return size / 8 < kTailClasses ? tails_[size / 8] : overflow_; }

  // Does nothing before the first mark. The caller has reserved room in the journal.
  void Note(Event event, Run run, Tail* previous_tail = nullptr);
  void Undo(const BumpJournal::Entry& entry);
  void ReleaseSparePage();
  void ReleaseMemory();
  // Becomes empty, and leaves its memory to whoever releases it.
  void Clear();

  // Other threads read the relaxed members for reports.
  Relaxed<char*> cursor_;
  char* limit_ = nullptr;
  Relaxed<size_t> ever_less_cursor_;
  char* end_ = nullptr;  // Of the current run.

  ArenaState* owner_;
  bool listed_ = true;
  const void* on_stack_of_ = nullptr;  // The thread pointer of the thread whose stack it is on.
  MemSpaceLink link_{this};
  Page* pages_ = nullptr;  // Linked by next_pending, which such pages never need.
  // One that a rewind emptied: else a loop at a page's end would take and return one each time.
  Page* spare_page_ = nullptr;
  Relaxed<size_t> held_;
  Relaxed<size_t> peak_;
  Relaxed<size_t> taken_back_;  // By rewinds and resets.

  size_t ever_at_sample_ = 0;
  uint32_t sample_epoch_ = 0;  // The profile for which that was drawn, or 0.

  uint64_t generation_;  // Differs between spaces, and changes at each reset.
  bool marked_ = false;
  size_t highest_mark_ = 0;  // The in_use of the newest mark that is not stale.
  BumpJournal journal_;

  std::array<Tail*, kTailClasses> tails_{};  // By size / 8.
  Tail* overflow_ = nullptr;
  size_t longest_overflow_ = 0;  // An upper bound.
};

SpinLock& BumpSpaceRegistryLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_SPACE_H_
