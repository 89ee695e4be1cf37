// MemSpaces, for C. They are built on MemSpace's inside, which returns null where MemSpace aborts.

#include <cstring>
#include <new>

#include "runtime/memory/adapters/c_api.h"
#include "runtime/memory/adapters/internal/c_support.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/shard_directory.h"

namespace internal = coppice::internal;
using internal::BumpSpace;
using internal::NotNull;

struct coppice_mem_space : BumpSpace {
  using BumpSpace::BumpSpace;
};

static_assert(sizeof(BumpSpace::Position) <= sizeof(coppice_checkpoint));

coppice_mem_space* coppice_mem_space_create(coppice_arena* owner) {
  // In the root, since it outlasts a reset or the end of its owner.
  void* memory = coppice_allocate(coppice_root(), sizeof(coppice_mem_space));
  if (memory == nullptr) return nullptr;
  return ::new (memory) coppice_mem_space(internal::LiveHeirOf(internal::StateOrRoot(owner)));
}

void coppice_mem_space_destroy(coppice_mem_space* space) {
  if (space == nullptr) return;
  space->~coppice_mem_space();
  coppice_free(space);
}

void* coppice_mem_space_allocate(coppice_mem_space* space, size_t size) {
  void* block = NotNull(space, "MemSpace")->AllocateFast(size);
  return block != nullptr ? block : coppice_mem_space_allocate_aligned(space, size, 8);
}

void* coppice_mem_space_allocate_aligned(coppice_mem_space* space, size_t size, size_t alignment) {
  NotNull(space, "MemSpace");
  if (!internal::IsPowerOfTwo(alignment)) return internal::InvalidArgument();
  void* block = alignment == 16 ? space->AllocateFast16(size) : nullptr;
  if (block == nullptr) block = space->AllocateSlow(size, alignment);
  return internal::OrFailForC(block, internal::ArenaOf(space->owner()), size);
}

coppice_checkpoint coppice_mem_space_mark(coppice_mem_space* space) {
  const BumpSpace::Position position = NotNull(space, "MemSpace")->Mark();
  coppice_checkpoint mark{};
  std::memcpy(&mark, &position, sizeof position);
  return mark;
}

void coppice_mem_space_rewind(coppice_mem_space* space, coppice_checkpoint mark) {
  BumpSpace::Position position;
  std::memcpy(static_cast<void*>(&position), &mark, sizeof position);
  NotNull(space, "MemSpace")->Rewind(position);
}

void coppice_mem_space_reset(coppice_mem_space* space) { NotNull(space, "MemSpace")->Reset(); }

coppice_stats coppice_mem_space_stats(const coppice_mem_space* space) {
  coppice_stats stats{};
  stats.allocated = NotNull(space, "MemSpace")->held();
  stats.in_use = space->in_use();
  stats.available = stats.allocated - stats.in_use;
  stats.peak = space->peak();
  stats.page_size = BumpSpace::kPageSize;
  return stats;
}
