// The OCG (optimizing code generator) memspace: the cheapest way to make many small records that
// die together. One thread uses it at a time, there is no lock, and blocks cannot be freed
// one by one: only all those since a mark.

#ifndef COPPICE_RUNTIME_MEMORY_MEM_SPACE_H_
#define COPPICE_RUNTIME_MEMORY_MEM_SPACE_H_

#include <cstddef>
#include <type_traits>
#include <utility>

#include "runtime/memory/arena.h"
#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/construct.h"

namespace coppice {

// It bumps through pages of 1 MiB from its owner, where they count as in use; a larger request gets
// a page of its own size. The unused tail of any page is tried before a new page is taken.
//
// The pages go back when the MemSpace or its owner is destroyed, in either order. If the owner is
// reset, the MemSpace is empty again; if it merges, its parent becomes the owner.
class MemSpace {
 public:
  // A point that Rewind can return to. It is a plain value: copy it or drop it freely.
  class Checkpoint {
    friend class MemSpace;
    internal::BumpSpace::Position position_;
  };

  // A null owner is the root.
  explicit MemSpace(Arena* owner);

  // Never null, as Arena::Allocate, and 8-aligned.
  [[gnu::returns_nonnull]] void* Allocate(size_t size) {
    void* block = space_.AllocateFast(size);
    return block != nullptr ? block : AllocateSlow(size, 8);
  }
  [[gnu::returns_nonnull]] void* Allocate(size_t size, size_t alignment) {
    if (alignment <= 8 && internal::IsPowerOfTwo(alignment)) return Allocate(size);
    void* block = alignment == 16 ? space_.AllocateFast16(size) : nullptr;
    return block != nullptr ? block : AllocateSlow(size, alignment);
  }

  template <typename T, typename... Args>
  T* New(Args&&... args) {
    static_assert(std::is_trivially_destructible_v<T>, "a MemSpace runs no destructors");
    return internal::Construct<T>(Allocate(sizeof(T), alignof(T)), std::forward<Args>(args)...);
  }

  // Takes no memory, and never fails. Marks nest.
  Checkpoint Mark() {
    Checkpoint mark;
    mark.position_ = space_.Mark();
    return mark;
  }
  // Takes back every block allocated since `mark`, which stays good. Of the pages that this
  // empties, one is kept and the rest go back to the owner. Aborts if the mark is stale: if it is
  // another MemSpace's, or if a rewind to an earlier point or a reset has come since.
  void Rewind(Checkpoint mark) noexcept { space_.Rewind(mark.position_); }
  // Takes back every block, and gives every page back to the owner.
  void Reset() noexcept { space_.Reset(); }

  // The page counts are 0.
  ArenaStats Stats() const;

 private:
  [[gnu::returns_nonnull]] void* AllocateSlow(size_t size, size_t alignment);

  internal::BumpSpace space_;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_MEM_SPACE_H_
