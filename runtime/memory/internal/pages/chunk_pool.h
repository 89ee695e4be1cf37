// Chunks: naturally aligned pieces of 2, 4, 8 or 16 KiB. They are young arenas' starter pages, and
// hold the runtime's larger records.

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
inline constexpr size_t kChunkOrders = 4;

constexpr size_t ChunkOrder(size_t bytes) {
  return static_cast<size_t>(__builtin_ctzll(bytes / kMinChunk));
}

// Any thread may call. A chunk begins with a Page, whose kind is kUnused unless it is a starter
// page. Null if the OS has no more memory.
Page* TakeChunk(size_t bytes);
void GiveChunk(Page& chunk, size_t bytes);

// A few chunks of each size, so that short-lived arenas never reach the shared pool.
class ChunkCache {
 public:
  Page* Take(size_t bytes) {
    Page* chunk = TakeCached(bytes);
    return chunk != nullptr ? chunk : TakeChunk(bytes);
  }

  Page* TakeCached(size_t bytes) {
    Stack& stack = stacks_[ChunkOrder(bytes)];
    Page* chunk = stack.top;
    if (chunk == nullptr) [[unlikely]] {
      return nullptr;
    }
    stack.top = chunk->next;
    --stack.depth;
    return chunk;
  }

  void Give(Page& chunk, size_t bytes) {
    chunk.kind = PageKind::kUnused;
    Stack& stack = stacks_[ChunkOrder(bytes)];
    if (stack.depth == kMaxDepth) [[unlikely]] {
      return GiveChunk(chunk, bytes);
    }
    chunk.next = stack.top;
    stack.top = &chunk;
    ++stack.depth;
  }

  void Flush();

 private:
  static constexpr uint32_t kMaxDepth = 8;
  struct Stack {
    Page* top = nullptr;
    uint32_t depth = 0;
  };
  std::array<Stack, kChunkOrders> stacks_{};
};

SpinLock& ChunkPoolLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_CHUNK_POOL_H_
