#include "runtime/memory/internal/pages/extent.h"

#include <algorithm>
#include <chrono>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/huge_pages.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

namespace {

// A freed extent up to this size goes to the pool, where it waits for reuse until the purge delay
// has passed. A larger one is unmapped at once, since a program that falls idle would keep it.
constexpr size_t kAlwaysKept = 32 * kMiB;
// Unless the program has just shown that it asks for such a size again within this time.
constexpr std::chrono::milliseconds kSoon{500};

// Hints: threads that race here at worst make a worse guess.
constinit Relaxed<size_t> last_unmapped_bytes;
constinit Relaxed<std::chrono::milliseconds> last_unmapped_at;
constinit Relaxed<size_t> reused_bytes;
constinit Relaxed<std::chrono::milliseconds> reused_at;

void NoteRequest(size_t bytes) {
  const std::chrono::milliseconds now = os::CoarseNow();
  if (now - reused_at.get() > kSoon) reused_bytes.set(0);
  const size_t known = now - last_unmapped_at.get() > kSoon
                           ? reused_bytes.get()
                           : std::max(reused_bytes.get(), last_unmapped_bytes.get());
  if (bytes > 2 * known || bytes < known / 4) return;
  reused_bytes.set(known);
  reused_at.set(now);
}

bool IsWorthKeeping(size_t bytes) {
  return bytes <= kAlwaysKept ||
         (bytes <= 2 * reused_bytes.get() && os::CoarseNow() - reused_at.get() <= kSoon);
}

void Unmap(char* base, size_t bytes) {
  WithdrawHugePages(base, bytes);
  PurgePageMap(base, bytes);
  if (!os::Unmap(base, bytes)) os::Purge(base, bytes);
  CountUnmapped(bytes);
}

Span Map(size_t bytes, size_t alignment, Use use) {
  char* base = os::Map(bytes, std::max(alignment, kUnit));
  if (base == nullptr) return {};
  if (!CoverInPageMap(base, bytes)) {
    os::Unmap(base, bytes);
    return {};
  }
  os::AdviseHugePages(base, bytes, false);
  (use == Use::kDense ? GrantHugePages : GrantHugePagesIfEarned)(base, bytes);
  CountMapped(bytes);
  sanitizer::AddRoot(base, bytes);
  return {base, bytes, true};
}

Span Grow(Span extent, size_t new_bytes) {
  // Room to end with a unit, in a length that newer kernels place at a huge page's boundary.
  const size_t asked = RoundUp(new_bytes + kUnit, kHugePage);
  SpareLeaves leaves;
  if (!leaves.ReserveFor(asked)) return {};
  const bool dense = os::IsMostlyResident(extent.base, extent.bytes);
  WithdrawHugePages(extent.base, extent.bytes);  // Parts with different advice cannot move as one.
  char* base = os::Remap(extent.base, extent.bytes, asked);
  if (base == nullptr) return {};
  leaves.Cover(base, asked);
  const auto bytes =
      static_cast<size_t>(AlignUp(base + new_bytes, std::max(kUnit, os::PageSize())) - base);
  if (bytes != asked) os::Unmap(base + bytes, asked - bytes);
  if (dense && bytes <= 4 * extent.bytes) GrantHugePages(base, bytes);
  CountMapped(bytes - extent.bytes);
  sanitizer::AddRoot(base, bytes);
  return {base, bytes};
}

}  // namespace

size_t ExtentSize(size_t size, size_t alignment) {
  if (size <= kMaxPooled && alignment <= kMaxPooled) return RoundUp(std::max(size, kUnit), kUnit);
  return RoundUp(std::max(size, kMaxPooled + 1), std::max(kUnit, os::PageSize()));
}

Span TakeExtent(size_t bytes, size_t alignment, Use use) {
  if (bytes <= kMaxPooled) return TakeSpan(bytes, alignment, use);
  if (sanitizer::watching) return Map(bytes, alignment, use);
  NoteRequest(bytes);
  const Span used = TakeUsedSpan(bytes, std::max(alignment, os::PageSize()));
  return used.base != nullptr ? used : Map(bytes, alignment, use);
}

void GiveExtent(char* base, size_t bytes) {
  const bool whole_units = Address(base) % kUnit == 0;
  if (whole_units && (bytes <= kMaxPooled || (!sanitizer::watching && IsWorthKeeping(bytes)))) {
    return GiveSpan(base, bytes);
  }
  last_unmapped_bytes.set(bytes);
  last_unmapped_at.set(os::CoarseNow());
  SetTags(base, bytes, Tag());
  // The next user of the addresses starts afresh.
  const size_t ends = std::min(bytes, 2 * kMaxPooled);
  sanitizer::Allow(base, ends);
  sanitizer::Allow(base + bytes - ends, ends);
  // Only then is the range sure to be one that was added.
  if (sanitizer::watching) sanitizer::RemoveRoot(base, bytes);
  Unmap(base, bytes);
}

Span ResizeExtent(Span extent, size_t new_bytes) {
  // Tags are cleared first: once the addresses are unmapped, another thread may map and tag them.
  const Tag tag = TagOf(extent.base);
  SetTags(extent.base, extent.bytes, Tag());
  if (new_bytes <= extent.bytes) {
    char* end = AlignUp(extent.base + new_bytes, std::max(kUnit, os::PageSize()));
    const auto kept = static_cast<size_t>(end - extent.base);
    if (kept < extent.bytes) Unmap(end, extent.bytes - kept);
    return {extent.base, kept};
  }
  const Span grown = Grow(extent, new_bytes);
  if (grown.base == nullptr) SetTags(extent.base, extent.bytes, tag);
  return grown;
}

}  // namespace coppice::internal
