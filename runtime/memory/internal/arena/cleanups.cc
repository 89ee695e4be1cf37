#include "runtime/memory/internal/arena/cleanups.h"

#include <algorithm>
#include <array>
#include <utility>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {
namespace {

void Push(ArenaState& arena, Cleanup& first, Cleanup& last) {
  last.next = arena.cleanups.load(std::memory_order_relaxed);
  while (!arena.cleanups.compare_exchange_weak(last.next, &first, std::memory_order_relaxed)) {
  }
  if (last.next == nullptr) arena.last_cleanup = &last;
}

Cleanup* MergeNewestFirst(Cleanup* a, Cleanup* b) {
  Cleanup* first = nullptr;
  Cleanup** link = &first;
  while (a != nullptr && b != nullptr) {
    Cleanup*& newer = a->stamp > b->stamp ? a : b;
    *link = newer;
    link = &newer->next;
    newer = newer->next;
  }
  *link = a != nullptr ? a : b;
  return first;
}

// A merge sort that needs no memory.
Cleanup* SortNewestFirst(Cleanup* list) {
  std::array<Cleanup*, 48> runs{};  // Each is empty, or has 2^index entries.
  while (list != nullptr) {
    Cleanup* run = std::exchange(list, list->next);
    run->next = nullptr;
    size_t level = 0;
    for (; runs[level] != nullptr; ++level) {
      run = MergeNewestFirst(run, std::exchange(runs[level], nullptr));
    }
    runs[level] = run;
  }
  for (Cleanup* run : runs) list = MergeNewestFirst(list, run);
  return list;
}

}  // namespace

void AddCleanup(ArenaState& named, Cleanup& cleanup) noexcept {
  ArenaState& arena = LiveHeirOf(named);
  // Counting orders one thread's cleanups and one arena's. The clock orders the rest, with no
  // counter for threads to fight over.
  const uint64_t now = IsSingleThreaded() ? 0 : os::Now().count();
  cleanup.stamp = std::max({now, this_thread.cleanup_stamp + 1, arena.latest_stamp.get() + 1});
  this_thread.cleanup_stamp = cleanup.stamp;
  arena.latest_stamp.set(cleanup.stamp);
  Push(arena, cleanup, cleanup);
}

void RunNewestCleanup(ArenaState& arena) {
  Cleanup* newest = arena.cleanups.load(std::memory_order_relaxed);
  if (arena.has_merged_cleanups.get()) {
    arena.has_merged_cleanups.set(false);
    newest = SortNewestFirst(newest);
  }
  arena.cleanups.store(newest->next, std::memory_order_relaxed);
  newest->run(*newest);
}

void MoveCleanups(ArenaState& from, ArenaState& to) {
  Cleanup* first = from.cleanups.load(std::memory_order_relaxed);
  if (first == nullptr) return;
  to.latest_stamp.set(std::max(to.latest_stamp.get(), from.latest_stamp.get()));
  to.has_merged_cleanups.set(true);
  Push(to, *first, *from.last_cleanup);
}

}  // namespace coppice::internal
