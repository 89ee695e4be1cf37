// Chunks: pieces whose size is a power of two from 2 KiB to 1 MiB, aligned to that size or to a
// unit. They are mixed pages, and hold the runtime's larger records.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_CHUNK_POOL_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_CHUNK_POOL_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {

inline constexpr size_t kMinChunk = 2 * kKiB;
inline constexpr size_t kMaxChunk = 1 * kMiB;

constexpr size_t ChunkOrder(size_t bytes) {
  return static_cast<size_t>(__builtin_ctzll(bytes / kMinChunk));
}

// Any thread may call. A chunk begins with a Page, whose kind is kMixed only if it is a mixed
// page. Null if the OS has no more memory.
Page* TakeChunk(size_t bytes);
void GiveChunk(Page& chunk, size_t bytes);

// Up to 2 MiB of chunks, so that short-lived arenas never reach the shared pool.
class ChunkCache {
 public:
  Page* Take(size_t bytes) {
    Page* chunk = TakeCached(bytes);
    if (chunk != nullptr) return chunk;
    MakeRoomFor(bytes);
    return TakeChunk(bytes);
  }

  Page* TakeCached(size_t bytes) {
    Page*& top = tops_[ChunkOrder(bytes)];
    Page* chunk = top;
    if (chunk == nullptr) [[unlikely]] {
      return nullptr;
    }
    top = chunk->next;
    bytes_ -= bytes;
    return chunk;
  }

  // Null unless the chunk that Take would give is a dormant one.
  Page* TakeDormant(size_t bytes) {
    const Page* top = tops_[ChunkOrder(bytes)];
    return top != nullptr && top->kind == PageKind::kDormant ? TakeCached(bytes) : nullptr;
  }

  void Give(Page& chunk, size_t bytes, PageKind kind = PageKind::kUnused) {
    chunk.kind = kind;
    // Smaller chunks may go further, so that the larger ones cannot crowd them out.
    if (bytes_ + 4 * bytes > kMaxBytes) [[unlikely]] {
      return GiveChunk(chunk, bytes);
    }
    Page*& top = tops_[ChunkOrder(bytes)];
    chunk.next = top;
    top = &chunk;
    bytes_ += bytes;
  }

  // Call before taking a span: if the pool would have to use fresh memory, it gets the cache's.
  void MakeRoomFor(size_t bytes);
  void Flush();

 private:
  static constexpr size_t kMaxBytes = 2 * kMiB;

  size_t bytes_ = 0;
  std::array<Page*, ChunkOrder(kMaxChunk) + 1> tops_{};
};

SpinLock& ChunkPoolLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_CHUNK_POOL_H_
