// Shows ThreadSanitizer the order that our atomics give, when a program is built with it and this
// library is not, as an installed copy is. It would otherwise report each reuse of a block by
// another thread. A build with the sanitizer says nothing here, so that it checks the real atomics.

#ifndef COPPICE_RUNTIME_INTERNAL_TSAN_H_
#define COPPICE_RUNTIME_INTERNAL_TSAN_H_

extern "C" {
[[gnu::weak]] void __tsan_acquire(void* address);
[[gnu::weak]] void __tsan_release(void* address);
}

namespace coppice::internal::tsan {

#if defined(__SANITIZE_THREAD__)
inline constexpr bool kInstrumented = true;
#elif defined(__has_feature)
inline constexpr bool kInstrumented = __has_feature(thread_sanitizer);
#else
inline constexpr bool kInstrumented = false;
#endif

// Call it after the operation that acquires.
[[gnu::always_inline]] inline void Acquire(void* address) {
  if (!kInstrumented && __tsan_acquire != nullptr) [[unlikely]] {
    __tsan_acquire(address);
  }
}

// Call it before the operation that releases.
[[gnu::always_inline]] inline void Release(void* address) {
  if (!kInstrumented && __tsan_release != nullptr) [[unlikely]] {
    __tsan_release(address);
  }
}

}  // namespace coppice::internal::tsan

#endif  // COPPICE_RUNTIME_INTERNAL_TSAN_H_
