// The process's address space: spans of whole units, cut from 32 MiB segments, coalesced when they
// come back, and returned to the OS once they have lain unused. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_SPAN_POOL_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_SPAN_POOL_H_

#include <cstddef>

#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {

inline constexpr size_t kSegment = 32 * kMiB;

struct Span {
  char* base = nullptr;  // Null if the OS has no more memory.
  size_t bytes = 0;
  bool zeroed = false;
};

// Whether all of a span is sure to be written soon, as pages of small blocks are.
enum class Use { kDense, kSparse };

// Exactly `bytes`, a multiple of kUnit; with the alignment, at most kSegment.
Span TakeSpan(size_t bytes, size_t alignment = kUnit, Use use = Use::kDense);
// The same at any size, but only of memory that has been used before and not yet purged.
Span TakeUsedSpan(size_t bytes, size_t alignment);
// Whether TakeUsedSpan would succeed just now.
bool HasUsedSpan(size_t bytes);
// One unit or more, and at most `bytes`: for dense callers who can use the pool's fragments.
Span TakeSpanUpTo(size_t bytes);
// Takes back any whole units of what was taken, and clears their tags.
void GiveSpan(char* base, size_t bytes);

// Gives spans back, joining neighbours first so that the pool sees few.
class SpanBatch {
 public:
  SpanBatch() = default;
  SpanBatch(const SpanBatch&) = delete;
  SpanBatch& operator=(const SpanBatch&) = delete;
  ~SpanBatch() { Flush(); }

  void Give(char* base, size_t bytes) {
    if (base + bytes == base_) {
      base_ = base;
    } else if (base != base_ + bytes_) {
      Flush();
      base_ = base;
    }
    bytes_ += bytes;
  }

 private:
  void Flush() {
    if (bytes_ != 0) GiveSpan(base_, bytes_);
    bytes_ = 0;
  }

  char* base_ = nullptr;
  size_t bytes_ = 0;
};

// Purges as much as has lain unused since the previous call, and unmaps it if that is much.
void PurgeIdleSpans();
// Purges every free span, and unmaps the long ones; all of them if `desperate`.
void PurgeAllSpans(bool desperate);
// Makes GiveSpan purge what it is given, instead of leaving that to PurgeIdleSpans.
void PurgeAtOnce(bool at_once);

// Counts memory that the caller has mapped or unmapped as though it were taken from the pool or had
// never been. What is counted may be given to GiveSpan.
void CountMapped(size_t bytes);
void CountUnmapped(size_t bytes);

SpinLock& SpanPoolLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_SPAN_POOL_H_
