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

// Exactly `bytes`, a multiple of kUnit; with the alignment, at most kSegment.
Span TakeSpan(size_t bytes, size_t alignment = kUnit);
// One unit or more, and at most `bytes`: for callers who can use the pool's fragments.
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

// Purges as much as has lain unused since the previous call.
void PurgeIdleSpans();
// Purges every free span, and unmaps the long ones; all of them if `desperate`.
void PurgeAllSpans(bool desperate);
// Call before touching `bytes` of new memory: gives up cached memory rather than set a new peak.
void MakeRoomFor(size_t bytes);

SpinLock& SpanPoolLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_SPAN_POOL_H_
