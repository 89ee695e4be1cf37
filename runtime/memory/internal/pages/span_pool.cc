#include "runtime/memory/internal/pages/span_pool.h"

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/base/fit_index.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {
namespace {

constexpr size_t kHugePage = 2 * kMiB;
// Huge pages spare a large heap its page faults, and would bloat a small one.
constexpr size_t kHugePageThreshold = 8 * kMiB;
// Unmapping shorter spans would fragment the process's table of mappings.
constexpr size_t kMinUnmap = 8 * kMiB;
// Free spans stop coalescing here, well inside Page::size.
constexpr size_t kMaxSpan = size_t{1} << 40;

// Page::pool_state of a free span's first and last units; kInUse on every other unit.
enum State : uint8_t { kInUse, kDirty, kClean };

// The free spans of one state. Dirty and clean spans never coalesce, so that resident memory is
// reused first and clean memory is known to be zero.
class FreeSpans {
 public:
  explicit constexpr FreeSpans(State state) : state_(state) {}

  size_t bytes() const { return bytes_; }
  Page* Find(size_t bytes) const { return index_.Find(bytes >> kUnitShift); }
  Page* Largest() const { return index_.Largest(); }

  void Add(char* base, size_t bytes) {
    if (bytes == 0) return;
    if (Page* before = FreeNeighbour(base - kUnit)) {
      base = before->base;
      bytes += Remove(UnitAt(base)).bytes;
    }
    if (Page* after = FreeNeighbour(base + bytes)) bytes += Remove(*after).bytes;
    Insert(base, bytes);
  }

  Span Remove(Page& first) {
    const Span span{first.base, first.bytes(), state_ == kClean};
    index_.Remove(first);
    first.pool_state = UnitAt(span.base + span.bytes - kUnit).pool_state = kInUse;
    bytes_ -= span.bytes;
    return span;
  }

  // Removes the first `bytes` of a span.
  Span Cut(Page& first, size_t bytes) {
    Span span = Remove(first);
    if (span.bytes > bytes) Insert(span.base + bytes, span.bytes - bytes);
    span.bytes = bytes;
    return span;
  }

 private:
  Page* FreeNeighbour(const char* unit) const {
    if (LeafOf(unit) == nullptr) return nullptr;
    Page& page = UnitAt(unit);
    return page.pool_state == state_ && page.bytes() < kMaxSpan ? &page : nullptr;
  }

  void Insert(char* base, size_t bytes) {
    for (Page* end : {&UnitAt(base), &UnitAt(base + bytes - kUnit)}) {
      end->base = base;
      end->size = static_cast<uint32_t>(bytes >> kUnitShift);
      end->pool_state = state_;
    }
    index_.Insert(UnitAt(base));
    bytes_ += bytes;
  }

  FitIndex<Page, 0, 32, 3> index_;
  size_t bytes_ = 0;
  State state_;
};

// Spans that are out of the pool while the kernel works on them, without the lock held.
class Detached {
 public:
  void Add(Span span) {
    Page& first = UnitAt(span.base);
    first.base = span.base;
    first.size = static_cast<uint32_t>(span.bytes >> kUnitShift);
    spans_.Push(first);
  }
  Span Pop() {
    const Page* first = spans_.Pop();
    return first != nullptr ? Span{first->base, first->bytes()} : Span{};
  }

 private:
  List<Page> spans_;
};

class Pool {
 public:
  SpinLock& lock() { return lock_; }

  Span Take(size_t least, size_t most) {
    std::lock_guard guard(lock_);
    FreeSpans* source = &dirty_;
    Page* found = dirty_.Find(most);
    if (found == nullptr && least < most) found = dirty_.Largest();
    if (found == nullptr) {
      source = &clean_;
      found = clean_.Find(least);
      if (found == nullptr && AddSegment(least)) found = clean_.Find(least);
      if (found == nullptr) return {};
    }
    const Span span = source->Cut(*found, std::min(most, found->bytes()));
    idle_ = std::min(idle_, dirty_.bytes());
    in_use_ += span.bytes;
    peak_ = std::max(peak_, in_use_);
    if (!huge_pages_ && in_use_ >= kHugePageThreshold) StartUsingHugePages();
    return span;
  }

  void Give(char* base, size_t bytes) {
    std::lock_guard guard(lock_);
    in_use_ -= bytes;
    dirty_.Add(base, bytes);
  }

  size_t IdleBytes() {
    std::lock_guard guard(lock_);
    return std::exchange(idle_, dirty_.bytes());
  }

  // How much dirty memory to give up before `bytes` more become resident.
  size_t Surplus(size_t bytes) {
    std::lock_guard guard(lock_);
    const size_t tolerated = peak_ + std::max(kHugePage, RoundDown(peak_ / 16, kUnit));
    const size_t resident = in_use_ + dirty_.bytes() + bytes;
    return resident > tolerated ? std::min(resident - tolerated, dirty_.bytes()) : 0;
  }

  // Turns about `bytes` of dirty memory clean, from the ends of the longest spans.
  void Purge(size_t bytes) {
    if (bytes == 0) return;
    Detached detached;
    {
      std::lock_guard guard(lock_);
      for (Page* first = nullptr; bytes != 0 && (first = dirty_.Largest()) != nullptr;) {
        const Span span = dirty_.Remove(*first);
        const size_t kept = span.bytes - std::min(span.bytes, bytes);
        dirty_.Add(span.base, kept);
        detached.Add({span.base + kept, span.bytes - kept});
        bytes -= span.bytes - kept;
      }
      idle_ = std::min(idle_, dirty_.bytes());
    }
    for (Span span = detached.Pop(); span.base != nullptr; span = detached.Pop()) {
      const Span inner = WholeOsPages(span);
      const bool purged = inner.bytes != 0 && os::Purge(inner.base, inner.bytes);
      if (purged) PurgePageMap(inner.base, inner.bytes);
      std::lock_guard guard(lock_);
      (purged ? clean_ : dirty_).Add(inner.base, inner.bytes);
      AddEdges(dirty_, span, inner);
    }
  }

  void Unmap(bool desperate) {
    std::lock_guard guard(lock_);
    if (!huge_pages_ && !desperate) return;  // A small heap keeps its one segment.
    first_segment_ = {};
    const size_t shortest = desperate ? std::max(kUnit, os::PageSize()) : kMinUnmap;
    while (Page* first = clean_.Find(shortest)) {
      const Span span = clean_.Remove(*first);
      sanitizer::Allow(span.base, span.bytes);  // The next user of the addresses starts afresh.
      PurgePageMap(span.base, span.bytes);
      if (!os::Unmap(span.base, span.bytes)) {
        clean_.Add(span.base, span.bytes);
        return;
      }
    }
  }

 private:
  // An OS page may be larger than a unit.
  static Span WholeOsPages(Span span) {
    char* end = span.base + span.bytes;
    char* first = std::min(AlignUp(span.base, os::PageSize()), end);
    char* last = std::max(AlignDown(end, os::PageSize()), first);
    return {first, static_cast<size_t>(last - first)};
  }

  static void AddEdges(FreeSpans& spans, Span outer, Span inner) {
    const auto head = static_cast<size_t>(inner.base - outer.base);
    spans.Add(outer.base, head);
    spans.Add(inner.base + inner.bytes, outer.bytes - head - inner.bytes);
  }

  bool AddSegment(size_t least) {
    size_t bytes = kSegment;
    char* base = os::Map(bytes, kHugePage);
    if (base == nullptr) {  // Near a limit on address space, a smaller piece may be left.
      bytes = RoundUp(least, 256 * kKiB);
      base = os::Map(bytes, kUnit);
      if (base == nullptr) return false;
    }
    if (!CoverInPageMap(base, bytes)) {
      os::Unmap(base, bytes);
      return false;
    }
    os::AdviseHugePages(base, bytes, huge_pages_);
    if (!huge_pages_) first_segment_ = {base, bytes};
    sanitizer::AddRoot(base, bytes);
    clean_.Add(base, bytes);
    return true;
  }

  void StartUsingHugePages() {
    huge_pages_ = true;
    if (first_segment_.base != nullptr) {
      os::AdviseHugePages(first_segment_.base, first_segment_.bytes, true);
    }
  }

  SpinLock lock_;
  FreeSpans dirty_{kDirty};
  FreeSpans clean_{kClean};
  size_t idle_ = 0;  // The least that dirty_ has held since IdleBytes was last called.
  size_t in_use_ = 0;
  size_t peak_ = 0;
  bool huge_pages_ = false;
  Span first_segment_;
};

constinit Pool pool;

Span Take(size_t least, size_t most) {
  const Span span = pool.Take(least, most);
  sanitizer::Allow(span.base, span.bytes);
  return span;
}

}  // namespace

Span TakeSpan(size_t bytes, size_t alignment) {
  const size_t slack = std::max(alignment, kUnit) - kUnit;
  const Span span = Take(bytes + slack, bytes + slack);
  if (span.base == nullptr) return {};
  if (span.zeroed) MakeRoomFor(0);
  char* aligned = AlignUp(span.base, alignment);
  const auto head = static_cast<size_t>(aligned - span.base);
  if (head != 0) GiveSpan(span.base, head);
  if (head != slack) GiveSpan(aligned + bytes, slack - head);
  return {aligned, bytes, span.zeroed};
}

Span TakeSpanUpTo(size_t bytes) { return Take(kUnit, bytes); }

void GiveSpan(char* base, size_t bytes) {
  SetTags(base, bytes, Tag());
  sanitizer::Forbid(base, bytes);
  pool.Give(base, bytes);
}

void PurgeIdleSpans() { pool.Purge(pool.IdleBytes()); }

void PurgeAllSpans(bool desperate) {
  pool.Purge(SIZE_MAX);
  pool.Unmap(desperate);
}

void MakeRoomFor(size_t bytes) { pool.Purge(pool.Surplus(bytes)); }

SpinLock& SpanPoolLock() { return pool.lock(); }

}  // namespace coppice::internal
