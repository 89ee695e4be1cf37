#include "runtime/memory/internal/base/sanitizer.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define VALGRIND_MAKE_MEM_NOACCESS(base, bytes) 0
#define VALGRIND_MAKE_MEM_UNDEFINED(base, bytes) 0
#define VALGRIND_MAKE_MEM_DEFINED(base, bytes) 0
#endif

extern "C" {
[[gnu::weak]] void __asan_poison_memory_region(const volatile void* base, size_t bytes);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void* base, size_t bytes);
[[gnu::weak]] void __lsan_register_root_region(const void* base, size_t bytes);
[[gnu::weak]] void __lsan_unregister_root_region(const void* base, size_t bytes);
}

namespace coppice::internal::sanitizer {

constinit bool watching = false;

void Detect() {
  // Valgrind's other tools, the profilers among them, answer this request with 0.
  watching = __asan_poison_memory_region != nullptr || VALGRIND_MAKE_MEM_DEFINED(&watching, 1) != 0;
}

void Tell(const void* base, size_t bytes, Access access) {
  if (__asan_poison_memory_region != nullptr) {
    (access == Access::kForbidden ? __asan_poison_memory_region : __asan_unpoison_memory_region)(
        base, bytes);
  } else if (access == Access::kForbidden) {
    static_cast<void>(VALGRIND_MAKE_MEM_NOACCESS(base, bytes));
  } else if (access == Access::kUninitialized) {
    static_cast<void>(VALGRIND_MAKE_MEM_UNDEFINED(base, bytes));
  } else {
    static_cast<void>(VALGRIND_MAKE_MEM_DEFINED(base, bytes));
  }
}

void AddRoot(const void* base, size_t bytes) {
  if (__lsan_register_root_region != nullptr) __lsan_register_root_region(base, bytes);
}

void RemoveRoot(const void* base, size_t bytes) {
  if (__lsan_unregister_root_region != nullptr) __lsan_unregister_root_region(base, bytes);
}

}  // namespace coppice::internal::sanitizer
