#include "runtime/memory/internal/arena/exhaustion.h"

#include <atomic>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/span_pool.h"

namespace coppice::internal {
namespace {

// A mapping that starts with its own size. Acquire and release, for that size.
constinit std::atomic<size_t*> reserve{nullptr};

// Returns whether there was one.
bool ReplaceReserve(size_t* replacement) {
  size_t* old = reserve.exchange(replacement, std::memory_order_acq_rel);
  if (old != nullptr) os::Unmap(old, *old);
  return old != nullptr;
}

}  // namespace

bool Remedy(int failures) {
  const bool by_limit = this_thread.refused_by != nullptr;
  if (failures == 1) {
    if (!by_limit) ReleaseEndedPages();
    DropCaches(by_limit ? Effort::kPages : Effort::kEverything);
    if (!by_limit) PurgeAllSpans(/*desperate=*/true);
    return true;
  }
  // The reserve cannot lift a limit, so a limit does not spend it.
  return !by_limit && ReplaceReserve(nullptr);
}

bool SetReserve(size_t bytes) {
  size_t* mapping = nullptr;
  if (bytes != 0) {
    if (bytes > kMaxRequest) return false;
    bytes = RoundUp(bytes, os::PageSize());
    // Untouched: it holds address space and commit charge, which is what mmap runs out of.
    mapping = reinterpret_cast<size_t*>(os::Map(bytes));
    if (mapping == nullptr) return false;
    os::AdviseHugePages(mapping, bytes, false);
    *mapping = bytes;
  }
  ReplaceReserve(mapping);
  return true;
}

}  // namespace coppice::internal
