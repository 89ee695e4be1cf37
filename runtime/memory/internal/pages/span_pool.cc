#include "runtime/memory/internal/pages/span_pool.h"

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/base/fit_index.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/huge_pages.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {
namespace {

// Huge pages spare a large heap its page faults, and would bloat a small one.
constexpr size_t kHugePageThreshold = 6 * kMiB;
// Unmapping shorter spans would fragment the process's table of mappings.
constexpr size_t kMinUnmap = 8 * kMiB;
// Free spans stop coalescing here, well inside Page::size.
constexpr size_t kMaxSpan = size_t{1} << 40;

// Page::pool_state of a free span's first and last units; kInUse on every other unit.
// kWarm is the unused rest of a huge page: zero, but resident.
enum State : uint8_t { kInUse, kDirty, kWarm, kClean };

// The free spans of one state. Spans of different states never coalesce, so that resident memory is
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
    const Span span{first.base, first.bytes(), state_ != kDirty};
    index_.Remove(first);
    first.pool_state = UnitAt(span.base + span.bytes - kUnit).pool_state = kInUse;
    bytes_ -= span.bytes;
    return span;
  }

  // Removes `bytes` at `alignment` from the front of a span that has room, or from its back.
  Span Cut(size_t bytes, size_t alignment, bool from_back = false) {
    const auto place = [&](const Page* span) -> char* {
      if (span == nullptr) return nullptr;
      char* end = span->base + span->bytes();
      char* base = from_back ? AlignDown(end - bytes, alignment) : AlignUp(span->base, alignment);
      return base >= span->base && base + bytes <= end ? base : nullptr;
    };
    Page* found = Find(bytes);
    if (place(found) == nullptr && alignment > kUnit) found = Find(bytes + alignment - kUnit);
    char* base = place(found);
    if (base == nullptr) return {};
    const Span span = Remove(*found);
    const auto head = static_cast<size_t>(base - span.base);
    if (head != 0) Insert(span.base, head);
    if (head + bytes != span.bytes) Insert(base + bytes, span.bytes - head - bytes);
    return {base, bytes, span.zeroed};
  }

  // The same, but takes less if no span has `most`.
  Span CutUpTo(size_t least, size_t most, size_t alignment) {
    const Span span = Cut(most, alignment);
    if (span.base != nullptr || least == most || Largest() == nullptr) return span;
    return Cut(std::min(most, Largest()->bytes()), alignment);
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

  // `least` is `most` or one unit.
  Span Take(size_t least, size_t most, size_t alignment, Use use) {
    std::lock_guard guard(lock_);
    Span span = dirty_.CutUpTo(least, most, alignment);
    if (span.base == nullptr) span = CutUnused(least, most, alignment, use);
    if (span.base == nullptr && AddSegment(least + alignment - kUnit)) {
      span = CutUnused(least, most, alignment, use);
    }
    CountTaken(span.bytes);
    return span;
  }

  Span TakeUsed(size_t bytes, size_t alignment) {
    std::lock_guard guard(lock_);
    const Span span = dirty_.Cut(bytes, alignment);
    CountTaken(span.bytes);
    return span;
  }

  bool HasUsed(size_t bytes) {
    std::lock_guard guard(lock_);
    return dirty_.Find(bytes) != nullptr;
  }

  // Returns whether the pool now has more dirty memory than it may keep.
  bool Give(char* base, size_t bytes) {
    std::lock_guard guard(lock_);
    in_use_ -= bytes;
    dirty_.Add(base, bytes);
    return purge_at_once_ || dirty_.bytes() > most_dirty_;
  }

  // `change` may have wrapped below 0.
  void CountOutside(size_t change) {
    std::lock_guard guard(lock_);
    CountTaken(change);
    NoteAddressLimit();
  }

  void set_purge_at_once(bool at_once) {
    std::lock_guard guard(lock_);
    purge_at_once_ = at_once;
  }

  // Makes the rests of huge pages ordinary dirty memory, so that they can be purged.
  void CoolDown() {
    std::lock_guard guard(lock_);
    while (Page* first = warm_.Largest()) {
      const Span span = warm_.Remove(*first);
      dirty_.Add(span.base, span.bytes);
    }
  }

  size_t IdleBytes() {
    std::lock_guard guard(lock_);
    return std::exchange(idle_, dirty_.bytes());
  }

  // How much dirty memory to give up, because requests that it could not serve have brought the
  // process well above its peak of use.
  size_t Surplus() {
    std::lock_guard guard(lock_);
    const size_t tolerated = peak_ + std::max(kHugePage, RoundDown(peak_ / 4, kUnit));
    const size_t resident = in_use_ + dirty_.bytes();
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
      const bool purged = inner.bytes != 0 && PurgeForGood(inner.base, inner.bytes);
      if (purged) PurgePageMap(inner.base, inner.bytes);
      std::lock_guard guard(lock_);
      (purged ? clean_ : dirty_).Add(inner.base, inner.bytes);
      AddEdges(dirty_, span, inner);
    }
  }

  void Unmap(bool desperate) {
    std::lock_guard guard(lock_);
    if (peak_ < kMinUnmap && !desperate) return;  // A small heap keeps its one segment.
    const size_t shortest = desperate ? std::max(kUnit, os::PageSize()) : kMinUnmap;
    while (Page* first = clean_.Find(shortest)) {
      const Span span = clean_.Remove(*first);
      sanitizer::Allow(span.base, span.bytes);  // The next user of the addresses starts afresh.
      WithdrawHugePages(span.base, span.bytes);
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

  void CountTaken(size_t bytes) {
    idle_ = std::min(idle_, dirty_.bytes());
    in_use_ += bytes;
    peak_ = std::max(peak_, in_use_);
  }

  // Under a limit, addresses that the pool keeps are denied to mmap and to threads' stacks.
  void NoteAddressLimit() { most_dirty_ = os::AddressLimit() / 16; }

  // Dense and sparse spans come from opposite ends, so that the ranges with huge pages are
  // neighbours, which the kernel counts as one mapping.
  Span CutUnused(size_t least, size_t most, size_t alignment, Use use) {
    if (use == Use::kSparse) return clean_.Cut(most, alignment, /*from_back=*/true);
    dense_ += most;
    Span span = warm_.CutUpTo(least, most, alignment);
    if (span.base != nullptr) return span;
    if (std::min(in_use_, dense_) >= kHugePageThreshold && HugePagesAllowed()) {
      span = clean_.Cut(RoundUp(most, kHugePage), std::max(alignment, kHugePage));
    }
    if (span.base == nullptr) return clean_.CutUpTo(least, most, alignment);
    GrantHugePages(span.base, span.bytes);
    warm_.Add(span.base + most, span.bytes - most);
    return {span.base, most, true};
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
    os::AdviseHugePages(base, bytes, false);
    NoteAddressLimit();
    sanitizer::AddRoot(base, bytes);
    clean_.Add(base, bytes);
    return true;
  }

  SpinLock lock_;
  FreeSpans dirty_{kDirty};
  FreeSpans warm_{kWarm};
  FreeSpans clean_{kClean};
  size_t idle_ = 0;  // The least that dirty_ has held since IdleBytes was last called.
  size_t in_use_ = 0;
  size_t peak_ = 0;
  size_t dense_ = 0;  // All that dense uses have ever taken fresh.
  size_t most_dirty_ = SIZE_MAX;
  bool purge_at_once_ = false;
};

constinit Pool pool;

Span Allowed(Span span) {
  sanitizer::Allow(span.base, span.bytes);
  return span;
}

}  // namespace

Span TakeSpan(size_t bytes, size_t alignment, Use use) {
  const Span span = pool.Take(bytes, bytes, std::max(alignment, kUnit), use);
  if (span.zeroed) {
    if (use == Use::kSparse) GrantHugePagesIfEarned(span.base, span.bytes);
    pool.Purge(pool.Surplus());
  }
  return Allowed(span);
}

Span TakeUsedSpan(size_t bytes, size_t alignment) {
  return Allowed(pool.TakeUsed(bytes, std::max(alignment, kUnit)));
}

bool HasUsedSpan(size_t bytes) { return pool.HasUsed(bytes); }

Span TakeSpanUpTo(size_t bytes) { return Allowed(pool.Take(kUnit, bytes, kUnit, Use::kDense)); }

void GiveSpan(char* base, size_t bytes) {
  SetTags(base, bytes, Tag());
  sanitizer::Forbid(base, bytes);
  if (pool.Give(base, bytes)) [[unlikely]] {
    pool.Purge(SIZE_MAX);
    if (os::AddressLimit() != SIZE_MAX) pool.Unmap(/*desperate=*/false);
  }
}

void PurgeIdleSpans() {
  const size_t idle = pool.IdleBytes();
  pool.Purge(idle);
  if (idle >= kMinUnmap) pool.Unmap(/*desperate=*/false);
}

void PurgeAllSpans(bool desperate) {
  pool.CoolDown();
  pool.Purge(SIZE_MAX);
  pool.Unmap(desperate);
}

void PurgeAtOnce(bool at_once) { pool.set_purge_at_once(at_once); }

void CountMapped(size_t bytes) {
  pool.CountOutside(bytes);
  pool.Purge(pool.Surplus());
}

void CountUnmapped(size_t bytes) { pool.CountOutside(0 - bytes); }

SpinLock& SpanPoolLock() { return pool.lock(); }

}  // namespace coppice::internal
