#include "runtime/memory/internal/arena/escape_watch.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>

#include "runtime/memory/internal/arena/escapes.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/heaps/tuning.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

constinit bool watching_escapes = false;

namespace {

using std::chrono::nanoseconds;

// Searches may take a tenth of the run time, and this much more, so that a short run has them all.
constexpr int kOneIn = 10;
constexpr nanoseconds kHeadStart = std::chrono::milliseconds(200);

// Relaxed, here and below: they decide only whether a search or a warning is due.
constinit nanoseconds started_at{};
constinit std::atomic<int64_t> spent_ns{0};

// A set of hashes that needs no lock and no memory. When it is nearly full, nothing is new to it.
class SeenSet {
 public:
  bool AddIfNew(uint64_t value) {
    const uint64_t hash = value * 0x9e3779b97f4a7c15 | 1;
    for (size_t probe = 0; probe < 64; ++probe) {
      uint64_t known = 0;
      std::atomic<uint64_t>& place = hashes_[((hash >> 32) + probe) % hashes_.size()];
      if (place.compare_exchange_strong(known, hash, std::memory_order_relaxed)) return true;
      if (known == hash) break;
    }
    return false;
  }

 private:
  std::array<std::atomic<uint64_t>, 16'384> hashes_{};
};

constinit SeenSet searched_endings;
constinit SeenSet warned_pairs;

// A call of Destroy or Reset whose cleanups are running. They may make another.
struct Ending {
  const ArenaState* top;
  const void* dying_handle;
  const Ending* outer;
};
constinit thread_local const Ending* innermost = nullptr;

bool IsEndingOnThisThread(const ArenaState& arena) {
  const Ending* ending = innermost;
  while (ending != nullptr && ending->top != &arena) ending = ending->outer;
  return ending != nullptr;
}

// Half of the allowance is kept for call sites that have not had a search. Otherwise a busy loop
// would use it up, and the one Destroy at the end of a phase would go unchecked.
bool IsSearchDue() {
  const nanoseconds allowed = kHeadStart + (os::Now() - started_at) / kOneIn;
  const nanoseconds spent(spent_ns.load(std::memory_order_relaxed));
  if (spent >= allowed) return false;
  const bool is_new_site = searched_endings.AddIfNew(Address(CaptureStack()));
  return is_new_site || spent < allowed / 2;
}

template <typename Work>
void CountTimeOf(Work work) {
  const nanoseconds start = os::Now();
  work();
  spent_ns.fetch_add((os::Now() - start).count(), std::memory_order_relaxed);
}

void WarnOnce(const EscapeList& escapes, EscapeList::Group group, const Stack* ended_by) {
  const auto& [holder, target] = group.front();
  // A MemSpace's or an unchecked arena's block has no stack, so the place of its end stands in.
  const Stack* target_site = target.allocated_by != nullptr ? target.allocated_by : ended_by;
  const uint64_t pair = Address(holder.allocated_by) * 0xff51afd7ed558ccd + Address(target_site);
  if (!warned_pairs.AddIfNew(pair)) return;
  escapes.Describe(group, [](std::string_view part) {
    Message().Add("%.*s", static_cast<int>(part.size()), part.data()).Print();
  });
  PrintStack("  left dangling by", ended_by);
}

}  // namespace

void WatchEscapesIfAsked() {
  watching_escapes = NumberInEnvironment("COPPICE_ESCAPES", 1) == 1U;
  if (watching_escapes) started_at = os::Now();
}

void RunCleanupsAndWarn(ArenaState& top, const void* dying_handle,
                        absl::FunctionRef<void()> run_cleanups) {
  EscapeList escapes;
  bool found = false;
  // The search comes first, because destructors free blocks that are still pointed to.
  if (IsSearchDue()) {
    CountTimeOf([&] { found = escapes.Find(top, IsEndingOnThisThread); });
  }
  const Ending ending{&top, dying_handle, innermost};
  innermost = &ending;
  run_cleanups();
  innermost = ending.outer;
  if (!found || escapes.entries().empty()) return;
  CountTimeOf([&] {
    // An object whose handle is being destroyed is ending too.
    for (const Ending* at = &ending; at != nullptr; at = at->outer) {
      escapes.DropHeldBeside(at->dying_handle);
    }
    escapes.DropMended();
    const Stack* ended_by = CaptureStack();
    escapes.ForEachGroup([&](EscapeList::Group group) { WarnOnce(escapes, group, ended_by); });
  });
}

}  // namespace coppice::internal
