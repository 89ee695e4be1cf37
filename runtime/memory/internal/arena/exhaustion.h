// What happens when a limit or the OS refuses memory, short of calling the handler.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_EXHAUSTION_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_EXHAUSTION_H_

#include <cstddef>

#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {

// Tries the remedy for the given number of failures so far. False once none is left.
bool Remedy(int failures);

// Repeats `attempt`, which returns a pointer and leaves no lock held, with remedies in between.
// After a failure, this_thread.refused_by names the limit at fault, if one was.
template <typename Attempt>
[[gnu::always_inline]] inline auto RetryWithRemedies(Attempt attempt) {
  for (int failures = 0;;) {
    this_thread.refused_by = nullptr;
    const auto result = attempt();
    if (result != nullptr) [[likely]] {
      return result;
    }
    if (!Remedy(++failures)) return result;
  }
}

// Replaces the emergency reserve. On failure the old one stays.
bool SetReserve(size_t bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_EXHAUSTION_H_
