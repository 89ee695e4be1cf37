#include "runtime/memory/out_of_memory.h"

#include <array>
#include <atomic>
#include <chrono>
#include <utility>

#include "runtime/memory/internal/arena/exhaustion.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/public_views.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice {
namespace internal {
namespace {

// Release and acquire: a handler sees what was set up for it.
constinit std::atomic<OutOfMemoryHandler> installed_handler{nullptr};

// Threads that run out together are given this long to join the report.
constexpr std::chrono::milliseconds kGatheringTime{100};

// The failures for the report. Each thread waits for the end, so its own stays valid.
struct Waiting {
  const AllocationFailure* failure;
  Waiting* next;
};
// Release and acquire, for the entries.
constinit std::atomic<Waiting*> waiting{nullptr};
// The thread that reports for all. Relaxed: it publishes nothing.
constinit std::atomic<int> reporter{0};

void PrintFailure(const AllocationFailure& failure) {
  Message message;
  message.Add("An allocation failure occurred; heap memory may be exhausted.\n  arena: ")
      .AddPath(StateOf(failure.arena))
      .Add("\n  size: %zu bytes\n", failure.size);
  if (!IsPowerOfTwo(failure.alignment)) {
    message.Add("  the alignment, %zu, is not a power of two\n", failure.alignment);
  } else if (failure.limited_by != nullptr) {
    message.Add("  refused by the limit of %zu bytes on arena ", failure.limit)
        .AddPath(StateOf(failure.limited_by))
        .Add("\n");
  }
  message.Print();
}

void PrintLargestArenas() {
  using Entry = std::pair<size_t, const ArenaState*>;
  std::array<Entry, 5> largest{};
  WorldLock lock;
  WalkTree(root_arena, [&](const ArenaState& arena, size_t /*depth*/) {
    Entry entry{arena.held.load(std::memory_order_relaxed), &arena};
    for (Entry& place : largest) {
      if (entry.first > place.first) std::swap(entry, place);
    }
  });
  Message message;
  message.Add("Largest arenas:\n").Print();
  for (const auto& [held, arena] : largest) {
    if (arena != nullptr) message.Add("  %14zu bytes  ", held).AddPath(*arena).Add("\n").Print();
  }
}

[[noreturn]] void ReportAndAbort(const AllocationFailure& failure) {
  const int thread = os::ThreadId();
  int first = 0;
  const bool is_first = reporter.compare_exchange_strong(first, thread, std::memory_order_relaxed);
  // The reporter's crash handler, or a child that it forked, has nobody to wait for.
  if (!is_first && (first == thread || os::ThreadHasEnded(first))) {
    PrintFailure(failure);
    Message().Abort();
  }
  Waiting self{&failure, waiting.load(std::memory_order_relaxed)};
  while (!waiting.compare_exchange_weak(self.next, &self, std::memory_order_release)) {
  }
  if (!is_first) {
    for (;;) os::Sleep(kGatheringTime);  // The reporter ends the process.
  }
  os::Sleep(kGatheringTime);
  const Waiting* all = waiting.load(std::memory_order_acquire);
  if (all->next != nullptr) Message().Add("Multiple errors:\n").Print();
  for (; all != nullptr; all = all->next) PrintFailure(*all->failure);
  PrintLargestArenas();
  Message().Abort();
}

}  // namespace

AllocationFailure LastFailure(ArenaState& arena, size_t size, size_t alignment) {
  const ArenaState* limiter = this_thread.refused_by;
  return {ArenaOf(&LiveHeirOf(arena)), size, alignment, ArenaOf(limiter),
          limiter != nullptr ? limiter->limit.get() : 0};
}

void Fail(ArenaState& arena, size_t size, size_t alignment) {
  const AllocationFailure failure = LastFailure(arena, size, alignment);
  if (const OutOfMemoryHandler handler = installed_handler.load(std::memory_order_acquire)) {
    handler(failure);
  }
  ReportAndAbort(failure);
}

}  // namespace internal

OutOfMemoryHandler SetOutOfMemoryHandler(OutOfMemoryHandler handler) noexcept {
  return internal::installed_handler.exchange(handler, std::memory_order_acq_rel);
}

bool SetEmergencyReserve(size_t bytes) noexcept { return internal::SetReserve(bytes); }

}  // namespace coppice
