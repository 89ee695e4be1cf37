// The functions that glibc's manual requires of a replacement malloc, with glibc's behaviour where
// the standards leave a choice.

#include <malloc.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "runtime/malloc/internal/blocks.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/base/os.h"

namespace {

namespace internal = coppice::internal;

// Saturates, so that an overflow fails as any other impossible size does.
size_t Product(size_t count, size_t size) {
  size_t product = 0;
  return __builtin_mul_overflow(count, size, &product) ? SIZE_MAX : product;
}

void* InvalidAlignment() {
  errno = EINVAL;
  return nullptr;
}

}  // namespace

extern "C" {

// Each of the two hottest functions starts a cache line.
[[gnu::aligned(64)]] void* malloc(size_t size) noexcept {
  void* block = internal::MallocFast(size);
  return block != nullptr ? block : internal::MallocAligned(size);
}

[[gnu::aligned(64)]] void free(void* block) noexcept { coppice::Free(block); }

void free_sized(void* block, size_t /*size*/) noexcept { coppice::Free(block); }

void free_aligned_sized(void* block, size_t /*alignment*/, size_t /*size*/) noexcept {
  coppice::Free(block);
}

void* calloc(size_t count, size_t size) noexcept {
  const size_t bytes = Product(count, size);
  void* block = internal::MallocFast(bytes);
  return block != nullptr ? memset(block, 0, bytes) : internal::MallocZeroed(bytes);
}

void* realloc(void* block, size_t size) noexcept {
  if (block == nullptr) return malloc(size);
  if (size != 0) return internal::MallocResized(block, size);
  coppice::Free(block);
  return nullptr;
}

void* reallocarray(void* block, size_t count, size_t size) noexcept {
  return realloc(block, Product(count, size));
}

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  if (!std::has_single_bit(alignment)) return InvalidAlignment();
  return internal::MallocAligned(size, alignment);
}

void* memalign(size_t alignment, size_t size) noexcept {
  if (alignment > SIZE_MAX / 2 + 1) return InvalidAlignment();
  return internal::MallocAligned(size, std::bit_ceil(alignment));
}

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  if (!std::has_single_bit(alignment) || alignment < sizeof(void*)) return EINVAL;
  const int saved = errno;
  void* block = internal::MallocAligned(size, alignment);
  errno = saved;
  if (block == nullptr) return ENOMEM;
  *result = block;
  return 0;
}

void* valloc(size_t size) noexcept {
  return internal::MallocAligned(size, internal::os::PageSize());
}

void* pvalloc(size_t size) noexcept {
  const size_t page = internal::os::PageSize();
  return valloc(std::max({size, internal::RoundUp(size, page), page}));
}

size_t malloc_usable_size(void* block) noexcept { return coppice::UsableSize(block); }

int malloc_trim(size_t /*pad*/) noexcept {
  coppice::Trim();
  return 1;
}

// glibc's other names for them, which wrappers of malloc and old programs call. Without them a
// static link would bring in glibc's heap too. The aliases repeat none of the originals'
// attributes.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmissing-attributes"
#endif
[[gnu::alias("malloc")]] void* __libc_malloc(size_t size) noexcept;
[[gnu::alias("calloc")]] void* __libc_calloc(size_t count, size_t size) noexcept;
[[gnu::alias("realloc")]] void* __libc_realloc(void* block, size_t size) noexcept;
[[gnu::alias("memalign")]] void* __libc_memalign(size_t alignment, size_t size) noexcept;
[[gnu::alias("valloc")]] void* __libc_valloc(size_t size) noexcept;
[[gnu::alias("pvalloc")]] void* __libc_pvalloc(size_t size) noexcept;
[[gnu::alias("free")]] void __libc_free(void* block) noexcept;
[[gnu::alias("free"), gnu::weak]] void cfree(void* block) noexcept;

}  // extern "C"
