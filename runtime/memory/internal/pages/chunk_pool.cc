#include "runtime/memory/internal/pages/chunk_pool.h"

#include <bit>
#include <mutex>

#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/pages/span_pool.h"

namespace coppice::internal {
namespace {

static_assert(Tag::kChunkBits == kUnit - kMinChunk);

constinit SpinLock lock;
// Units with a free chunk. Their Page::used is a bitmap of the chunks that are taken.
constinit std::array<List<Page>, ChunkOrder(kUnit)> open_units{};

uint16_t AllTaken(size_t bytes) { return static_cast<uint16_t>((1U << (kUnit / bytes)) - 1); }

Page* AddUnit(size_t bytes) {
  const Span span = TakeSpan(kUnit);
  if (span.base == nullptr) return nullptr;
  Page& unit = UnitAt(span.base);
  unit.base = span.base;
  unit.used = 0;
  for (size_t offset = 0; offset < kUnit && !span.zeroed; offset += bytes) {
    reinterpret_cast<Page*>(span.base + offset)->kind = PageKind::kUnused;
  }
  SetTags(span.base, kUnit, Tag(static_cast<uint16_t>(Tag::kChunks | (kUnit - bytes)), span.base));
  open_units[ChunkOrder(bytes)].Push(unit);
  return &unit;
}

}  // namespace

Page* TakeChunk(size_t bytes) {
  if (bytes >= kUnit) {
    char* base = TakeSpan(bytes).base;
    if (base == nullptr) return nullptr;
    auto* chunk = reinterpret_cast<Page*>(base);
    chunk->kind = PageKind::kUnused;
    SetTags(base, bytes, Tag(Tag::kChunks, base));
    return chunk;
  }
  std::lock_guard guard(lock);
  List<Page>& open = open_units[ChunkOrder(bytes)];
  Page* unit = open.empty() ? AddUnit(bytes) : open.first();
  if (unit == nullptr) return nullptr;
  const auto index = static_cast<size_t>(std::countr_one(unit->used));
  unit->used |= static_cast<uint16_t>(1U << index);
  if (unit->used == AllTaken(bytes)) open.Remove(*unit);
  return reinterpret_cast<Page*>(unit->base + index * bytes);
}

void GiveChunk(Page& chunk, size_t bytes) {
  if (bytes >= kUnit) return GiveSpan(reinterpret_cast<char*>(&chunk), bytes);
  std::lock_guard guard(lock);
  List<Page>& open = open_units[ChunkOrder(bytes)];
  Page& unit = UnitAt(&chunk);
  if (unit.used == AllTaken(bytes)) open.Push(unit);
  unit.used &= static_cast<uint16_t>(~(1U << (Address(&chunk) % kUnit / bytes)));
  if (unit.used == 0) {
    open.Remove(unit);
    GiveSpan(unit.base, kUnit);
  }
}

void ChunkCache::MakeRoomFor(size_t bytes) {
  // A small cache is not worth its refill.
  if (bytes_ >= 256 * kKiB && bytes >= kUnit && bytes <= bytes_ && !HasUsedSpan(bytes)) Flush();
}

void ChunkCache::Flush() {
  for (size_t bytes = kMinChunk; bytes_ != 0; bytes *= 2) {
    while (Page* chunk = TakeCached(bytes)) GiveChunk(*chunk, bytes);
  }
}

SpinLock& ChunkPoolLock() { return lock; }

}  // namespace coppice::internal
