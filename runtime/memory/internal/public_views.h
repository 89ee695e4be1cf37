// What the implementations of the public headers share: the internals in public terms.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PUBLIC_VIEWS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PUBLIC_VIEWS_H_

#include <algorithm>
#include <cstddef>

#include "runtime/memory/arena.h"
#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/census.h"

namespace coppice::internal {

// Calls the out-of-memory handler about the calling thread's last failure.
[[noreturn, gnu::cold]] void Fail(ArenaState& arena, size_t size, size_t alignment = 8);

template <typename T>
T* OrFail(T* result, ArenaState& arena, size_t size, size_t alignment = 8) {
  if (result == nullptr) Fail(arena, size, alignment);
  return result;
}

static_assert(static_cast<Checks>(CheckLevel::kNone) == Checks::kNone &&
              static_cast<Checks>(CheckLevel::kHardened) == Checks::kHardened &&
              static_cast<Checks>(CheckLevel::kDebug) == Checks::kDebug);
inline Checks PublicChecks(CheckLevel level) { return static_cast<Checks>(level); }

// While other threads run, a wrapping sum may come out slightly negative.
inline size_t NotNegative(size_t sum) { return static_cast<ptrdiff_t>(sum) < 0 ? 0 : sum; }

// Another thread may have read the figures while the MemSpace changed.
inline ArenaStats MemSpaceStats(size_t held, size_t in_use, size_t peak) {
  in_use = std::min(in_use, held);
  return {.allocated = held,
          .available = held - in_use,
          .in_use = in_use,
          .peak = peak,
          .page_size = BumpSpace::kPageSize};
}

inline ArenaStats PublicStats(const ArenaState& arena, const Usage& usage) {
  const size_t held = arena.held.load(std::memory_order_relaxed);
  const size_t in_use = std::min(NotNegative(usage.in_use), held);
  const bool is_root = &arena == &root_arena;
  const size_t subtree_held =
      is_root ? ProcessHeld() : arena.subtree_held.load(std::memory_order_relaxed);
  const size_t subtree_peak =
      is_root ? ProcessPeak() : arena.subtree_peak.load(std::memory_order_relaxed);
  return {.allocated = held,
          .available = held - in_use,
          .in_use = in_use,
          .peak = std::max(held, arena.peak.load(std::memory_order_relaxed)),
          .page_size = arena.page_size,
          .small_pages = usage.small_pages,
          .large_pages = usage.large_pages,
          .subtree_allocated = subtree_held,
          .subtree_peak = std::max(subtree_held, subtree_peak)};
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PUBLIC_VIEWS_H_
