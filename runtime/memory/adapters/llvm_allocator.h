// LLVM's allocator interface over an Arena.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_LLVM_ALLOCATOR_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_LLVM_ALLOCATOR_H_

#include <cstddef>

#include "llvm/Support/Allocator.h"
#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice {

// Allocates in the given arena, or by default in the one that is current at its construction.
// llvm::StringMap<T, LlvmArenaAllocator> keeps its entries there, but its buckets in malloc.
class LlvmArenaAllocator : public llvm::AllocatorBase<LlvmArenaAllocator> {
 public:
  explicit LlvmArenaAllocator(Arena* arena = CurrentArena()) : arena_(arena) {}

  void* Allocate(size_t size, size_t alignment) { return arena_.get()->Allocate(size, alignment); }

  void Deallocate(const void* block, size_t /*size*/, size_t /*alignment*/) {
    Free(const_cast<void*>(block));
  }

  using AllocatorBase::Allocate;
  using AllocatorBase::Deallocate;

 private:
  internal::SourceRef<Arena> arena_;
};

// LLVM's bump allocator, with its slabs in an arena.
using ArenaBumpPtrAllocator = llvm::BumpPtrAllocatorImpl<LlvmArenaAllocator>;

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_LLVM_ALLOCATOR_H_
