#include "runtime/malloc/internal/blocks.h"

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/slots/thread_slot.h"

namespace coppice::internal {
namespace {

ArenaState& MallocArena() { return capturing_malloc ? CurrentArenaState() : root_arena; }

// An unchecked arena 16-aligns the multiples of 16. The result is never smaller.
size_t Padded(size_t size) { return std::max(size, RoundUp(size, kMallocAlignment)); }

// A checked arena 16-aligns every block, and must know where to put the canary.
size_t SizeIn(const ArenaState& arena, size_t size) {
  return UsesCheckedHeap(arena) ? size : Padded(size);
}

void* OrNoMemory(void* block) {
  if (block == nullptr) errno = ENOMEM;
  return block;
}

// The runtime is compiled to suit a plugin, where __tls_get_addr finds a thread-local and may call
// malloc. Given one initial-exec use of a variable, GNU ld rewrites all the others to match.
[[gnu::constructor]] void UseStaticTls() { asm("" : : "r"(&this_slot), "r"(&this_thread)); }

}  // namespace

constinit thread_local bool capturing_malloc = false;

void* MallocAligned(size_t size, size_t alignment) noexcept {
  return OrNoMemory(AllocateAligned(MallocArena(), size, std::max(alignment, kMallocAlignment)));
}

void* MallocZeroed(size_t size) noexcept {
  if (size <= kMaxSmallSize) {
    void* block = MallocAligned(size);
    return block != nullptr ? std::memset(block, 0, size) : nullptr;
  }
  // Past the small sizes, every block is 16-aligned.
  return OrNoMemory(AllocateZeroed(MallocArena(), size));
}

void* MallocResized(void* block, size_t size) noexcept {
  // A merge can leave a checked block in an unchecked arena, so the owner decides.
  const ArenaState* owner = TagOf(block).marker() == Tag::kChecked ? BlockOwner(block) : nullptr;
  return OrNoMemory(ReallocateBlock(block, owner != nullptr ? SizeIn(*owner, size) : Padded(size)));
}

}  // namespace coppice::internal
