// The replaceable operators new and delete, but for nothrow new. They are weak, so that a program
// may replace some. As the standard has it, each form then follows the basic one that it is defined
// by.

#include <cstddef>
#include <new>

#include "runtime/malloc/internal/blocks.h"
#include "runtime/malloc/internal/new_failure.h"
#include "runtime/memory/arena.h"

using coppice::internal::MallocAligned;
using coppice::internal::MallocFast;
using std::align_val_t;
using std::nothrow_t;

namespace {

[[gnu::noinline]] void* NewSlow(size_t size, const void* caller) {
  void* block = MallocAligned(size);
  return block != nullptr ? block : coppice::internal::RetryNew(size, caller);
}

}  // namespace

[[gnu::weak, gnu::aligned(64)]] void* operator new(size_t size) {
  void* block = MallocFast(size);
  return block != nullptr ? block : NewSlow(size, __builtin_return_address(0));
}

[[gnu::weak]] void* operator new(size_t size, align_val_t alignment) {
  void* block = MallocAligned(size, static_cast<size_t>(alignment));
  if (block != nullptr) return block;
  return coppice::internal::RetryNew(size, alignment, __builtin_return_address(0));
}

[[gnu::weak, gnu::aligned(64)]] void operator delete(void* block) noexcept { coppice::Free(block); }
[[gnu::weak]] void operator delete(void* block, align_val_t) noexcept { coppice::Free(block); }

[[gnu::weak]] void* operator new[](size_t size) { return operator new(size); }
[[gnu::weak]] void* operator new[](size_t size, align_val_t alignment) {
  return operator new(size, alignment);
}

[[gnu::weak]] void operator delete(void* block, size_t) noexcept { operator delete(block); }
[[gnu::weak]] void operator delete(void* block, const nothrow_t&) noexcept {
  operator delete(block);
}
[[gnu::weak]] void operator delete(void* block, size_t, align_val_t alignment) noexcept {
  operator delete(block, alignment);
}
[[gnu::weak]] void operator delete(void* block, align_val_t alignment, const nothrow_t&) noexcept {
  operator delete(block, alignment);
}

[[gnu::weak]] void operator delete[](void* block) noexcept { operator delete(block); }
[[gnu::weak]] void operator delete[](void* block, size_t) noexcept { operator delete[](block); }
[[gnu::weak]] void operator delete[](void* block, const nothrow_t&) noexcept {
  operator delete[](block);
}
[[gnu::weak]] void operator delete[](void* block, align_val_t alignment) noexcept {
  operator delete(block, alignment);
}
[[gnu::weak]] void operator delete[](void* block, size_t, align_val_t alignment) noexcept {
  operator delete[](block, alignment);
}
[[gnu::weak]] void operator delete[](void* block, align_val_t alignment,
                                     const nothrow_t&) noexcept {
  operator delete[](block, alignment);
}
