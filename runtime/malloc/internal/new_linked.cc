// The failure of operator new, in a program that links the malloc and so shares its C++ library.

#include <cstddef>
#include <new>

#include "runtime/malloc/internal/blocks.h"
#include "runtime/malloc/internal/new_failure.h"

namespace coppice::internal {

void* RetryNew(size_t size, const void* caller) {
  return RetryNew(size, std::align_val_t{kMallocAlignment}, caller);
}

void* RetryNew(size_t size, std::align_val_t alignment, const void* /*caller*/) {
  while (const std::new_handler handler = std::get_new_handler()) {
    handler();
    if (void* block = MallocAligned(size, static_cast<size_t>(alignment))) return block;
  }
  throw std::bad_alloc();
}

}  // namespace coppice::internal

namespace {

template <typename New>
void* NullOnThrow(New allocate) noexcept {
  try {
    return allocate();
  } catch (...) {
    return nullptr;
  }
}

}  // namespace

using std::align_val_t;
using std::nothrow_t;

[[gnu::weak]] void* operator new(size_t size, const nothrow_t&) noexcept {
  return NullOnThrow([=] { return operator new(size); });
}
[[gnu::weak]] void* operator new[](size_t size, const nothrow_t&) noexcept {
  return NullOnThrow([=] { return operator new[](size); });
}
[[gnu::weak]] void* operator new(size_t size, align_val_t alignment, const nothrow_t&) noexcept {
  return NullOnThrow([=] { return operator new(size, alignment); });
}
[[gnu::weak]] void* operator new[](size_t size, align_val_t alignment, const nothrow_t&) noexcept {
  return NullOnThrow([=] { return operator new[](size, alignment); });
}
