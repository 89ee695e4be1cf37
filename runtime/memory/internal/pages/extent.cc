#include "runtime/memory/internal/pages/extent.h"

#include <algorithm>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {
namespace {

constexpr size_t kHugePage = 2 * kMiB;

void Unmap(char* base, size_t bytes) {
  PurgePageMap(base, bytes);
  if (!os::Unmap(base, bytes)) os::Purge(base, bytes);
}

char* Map(size_t bytes, size_t alignment) {
  char* base = os::Map(bytes, std::max(alignment, kUnit));
  if (base == nullptr) return nullptr;
  if (!CoverInPageMap(base, bytes)) {
    os::Unmap(base, bytes);
    return nullptr;
  }
  os::AdviseHugePages(base, bytes, true);
  return base;
}

bool Extend(char* base, size_t bytes, size_t new_bytes) {
  if (!os::Extend(base, bytes, new_bytes)) return false;
  if (CoverInPageMap(base, new_bytes)) return true;
  os::Unmap(base + bytes, new_bytes - bytes);
  return false;
}

}  // namespace

size_t ExtentSize(size_t size, size_t alignment) {
  if (size <= kMaxPooled && alignment <= kMaxPooled) return RoundUp(std::max(size, kUnit), kUnit);
  return RoundUp(std::max(size, kMaxPooled + 1), std::max(kUnit, os::PageSize()));
}

Span TakeExtent(size_t bytes, size_t alignment) {
  if (bytes <= kMaxPooled) return TakeSpan(bytes, alignment);
  char* base = Map(bytes, alignment);
  if (base == nullptr) return {};
  MakeRoomFor(bytes);
  sanitizer::AddRoot(base, bytes);
  return {base, bytes, true};
}

void GiveExtent(char* base, size_t bytes) {
  if (bytes <= kMaxPooled) return GiveSpan(base, bytes);
  SetTags(base, bytes, Tag());
  // The next user of the addresses starts afresh.
  const size_t ends = std::min(bytes, 2 * kMaxPooled);
  sanitizer::Allow(base, ends);
  sanitizer::Allow(base + bytes - ends, ends);
  sanitizer::RemoveRoot(base, bytes);
  Unmap(base, bytes);
}

char* ResizeMapping(char* base, size_t bytes, size_t new_bytes) {
  // Tags are cleared first: once the addresses are unmapped, another thread may map and tag them.
  const Tag tag = TagOf(base);
  SetTags(base, bytes, Tag());
  char* result = base;
  if (new_bytes < bytes) {
    Unmap(base + new_bytes, bytes - new_bytes);
  } else if (!Extend(base, bytes, new_bytes)) {
    result = Map(new_bytes, kHugePage);
    if (result != nullptr && !os::Move(base, bytes, new_bytes, result)) result = nullptr;
  }
  if (result == nullptr) {
    SetTags(base, bytes, tag);
    return nullptr;
  }
  sanitizer::RemoveRoot(base, bytes);
  sanitizer::AddRoot(result, new_bytes);
  return result;
}

}  // namespace coppice::internal
