#include "runtime/memory/internal/pages/ended_pages.h"

#include <algorithm>
#include <mutex>
#include <new>
#include <span>
#include <string_view>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

constinit EndedRange* oldest_ended_range = nullptr;

namespace {

constexpr size_t kMaxBytes = 256 * kMiB;
// A range adds up to two of the 65,530 mappings that Linux allows a process.
constexpr size_t kMaxRanges = 4096;

constinit SpinLock lock;
constinit EndedRange* newest = nullptr;
constinit size_t total_ranges = 0;
constinit size_t total_bytes = 0;

// An OS page may be larger than a unit, and then the ends of a range stay accessible.
std::span<char> WholeOsPages(const EndedRange& range) {
  char* first = AlignUp(range.base, os::PageSize());
  return {first, std::max(first, AlignDown(range.base + range.bytes, os::PageSize()))};
}

// False if there is none, or if the kernel will not make it accessible again.
bool ReleaseOldest() {
  EndedRange* range = oldest_ended_range;
  if (range == nullptr) return false;
  const std::span<char> pages = WholeOsPages(*range);
  if (!os::SetAccessible(pages.data(), pages.size(), true)) return false;
  oldest_ended_range = range->newer;
  --total_ranges;
  total_bytes -= range->bytes;
  GiveExtent(range->base, range->bytes);
  GiveMetadata(range, sizeof(EndedRange));
  return true;
}

bool MakeRoom(size_t bytes) {
  // Under a limit, the addresses that it keeps are denied to mmap and to threads' stacks.
  const size_t most = std::min(kMaxBytes, os::AddressLimit() / 16);
  if (bytes > most) return false;
  while (total_ranges == kMaxRanges || total_bytes + bytes > most) {
    if (!ReleaseOldest()) return false;
  }
  return true;
}

// Under the lock throughout, so that a fork never finds a range half protected.
void Admit(const EndedRange& range) {
  std::lock_guard guard(lock);
  void* memory = MakeRoom(range.bytes) ? TakeMetadata(sizeof(EndedRange)) : nullptr;
  if (memory == nullptr) return GiveExtent(range.base, range.bytes);
  SetTags(range.base, range.bytes, Tag());
  if (range.bytes <= kMaxPooled) sanitizer::Forbid(range.base, range.bytes);
  // If the kernel refuses either, the range is still kept from reuse.
  const std::span<char> pages = WholeOsPages(range);
  os::Purge(pages.data(), pages.size());
  os::SetAccessible(pages.data(), pages.size(), false);
  EndedRange*& link = oldest_ended_range == nullptr ? oldest_ended_range : newest->newer;
  newest = new (memory) EndedRange(range);
  link = newest;
  ++total_ranges;
  total_bytes += range.bytes;
}

EndedRange BlankRangeOf(const ArenaState& arena) {
  EndedRange range{};
  Message message;
  std::string_view path = message.AddPath(arena).text();
  char* out = range.path.data();
  if (path.size() >= range.path.size()) {
    constexpr std::string_view kCut = "'...";
    out = std::ranges::copy(kCut, out).out;
    path = path.substr(path.size() - (range.path.size() - 1 - kCut.size()));
  }
  std::ranges::copy(path, out);
  return range;
}

}  // namespace

void EndedPages::Add(char* base, size_t bytes) {
  if (count_ == pieces_.size()) Flush();
  pieces_[count_++] = {base, bytes};
}

void EndedPages::Flush() {
  const std::span pieces(pieces_.data(), std::exchange(count_, 0));
  if (pieces.empty()) return;
  std::ranges::sort(pieces, {}, &Piece::base);
  EndedRange range = BlankRangeOf(arena_);
  for (const Piece& piece : pieces) {
    // Nothing is joined beyond kMaxPooled, where GiveExtent would take it for a mapping.
    if (range.base + range.bytes != piece.base || range.bytes + piece.bytes > kMaxPooled) {
      if (range.bytes != 0) Admit(range);
      range.base = piece.base;
      range.bytes = 0;
    }
    range.bytes += piece.bytes;
  }
  Admit(range);
}

bool AddPathOfEndedOwner(const void* address, Message& message) {
  std::lock_guard guard(lock);
  for (const EndedRange* range = oldest_ended_range; range != nullptr; range = range->newer) {
    if (Address(address) - Address(range->base) < range->bytes) {
      message.Add("%s", range->path.data());
      return true;
    }
  }
  return false;
}

void ReleaseEndedPages() {
  std::lock_guard guard(lock);
  while (ReleaseOldest()) {
  }
}

SpinLock& EndedPagesLock() { return lock; }

}  // namespace coppice::internal
