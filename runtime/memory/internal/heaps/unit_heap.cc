#include "runtime/memory/internal/heaps/unit_heap.h"

#include <algorithm>
#include <utility>

#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

char* UnitHeap::TakeUnit() {
  if (spares_.empty()) {
    // Near a limit, spare units would be missed elsewhere.
    const size_t step = std::min(GrowthStep(), RoundDown(Headroom(arena()) / 8, kUnit));
    if (!(step > kUnit && AddSpares(step)) && !AddSpares(kUnit)) return nullptr;
  }
  spare_bytes_ -= kUnit;
  char* base = spares_.Pop()->base;
  sanitizer::Allow(base, kUnit);
  return base;
}

void UnitHeap::PutUnit(char* base) {
  if (spare_bytes_ >= std::max(GrowthStep(), 16 * kUnit)) {
    GiveSpan(base, kUnit);
    Shrink(kUnit);
    return;
  }
  SetTags(base, kUnit, Tag());
  PushSpare(base);
}

void UnitHeap::ReleaseSpares() {
  if (spares_.empty()) return;
  DiscardSpares();
  Shrink(std::exchange(spare_bytes_, 0));
}

void UnitHeap::DiscardSpares() {
  SpanBatch batch;
  while (const Page* spare = spares_.Pop()) batch.Give(spare->base, kUnit);
}

void UnitHeap::TakeSparesOf(UnitHeap& other) {
  while (const Page* spare = other.spares_.Pop()) PutUnit(spare->base);
  other.spare_bytes_ = 0;
}

bool UnitHeap::AddSpares(size_t bytes) {
  slot().chunks.MakeRoomFor(kUnit);
  size_t missing = bytes;
  const bool grown = Grow(bytes, [&] {
    while (missing != 0) {
      const Span span = TakeSpanUpTo(missing);
      if (span.base == nullptr) break;
      missing -= span.bytes;
      // Last first, so that units are used in the order of their addresses.
      for (size_t end = span.bytes; end != 0; end -= kUnit) PushSpare(span.base + end - kUnit);
    }
    return missing != bytes;
  });
  if (grown && missing != 0) Shrink(missing);
  return grown;
}

void UnitHeap::PushSpare(char* base) {
  sanitizer::Forbid(base, kUnit);
  Page& spare = UnitAt(base);
  spare.base = base;
  spares_.Push(spare);
  spare_bytes_ += kUnit;
}

}  // namespace coppice::internal
