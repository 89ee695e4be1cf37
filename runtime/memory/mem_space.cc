#include "runtime/memory/mem_space.h"

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/public_views.h"

namespace coppice {

MemSpace::MemSpace(Arena* owner) : space_(internal::LiveHeirOf(internal::StateOrRoot(owner))) {}

void* MemSpace::AllocateSlow(size_t size, size_t alignment) {
  void* block = space_.AllocateSlow(size, alignment);
  return internal::OrFail(block, *space_.owner(), size, alignment);
}

ArenaStats MemSpace::Stats() const {
  return internal::MemSpaceStats(space_.held(), space_.in_use(), space_.peak());
}

}  // namespace coppice
