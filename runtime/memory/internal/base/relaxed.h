// A value with one writer at a time, which other threads may read for statistics or as a hint.
// Nothing is published through it, so it needs no ordering; it compiles to plain loads and stores.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_RELAXED_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_RELAXED_H_

#include <atomic>

namespace coppice::internal {

template <typename T>
class Relaxed {
 public:
  constexpr Relaxed() = default;
  constexpr explicit Relaxed(T value) : value_(value) {}

  T get() const { return value_.load(std::memory_order_relaxed); }
  void set(T value) { value_.store(value, std::memory_order_relaxed); }

  // On x86 these are one instruction, without a lock, where GCC would make three of an atomic.
  void add(T amount) {
#ifdef __x86_64__
    asm("add{ %1, %0| %0, %1}" : "+m"(value_) : "r"(amount) : "cc");
#else
    set(get() + amount);
#endif
  }
  bool SubtractAndIsNegative(T amount) {
#ifdef __x86_64__
    bool negative;
    asm("sub{ %2, %0| %0, %2}" : "+m"(value_), "=@ccs"(negative) : "r"(amount));
    return negative;
#else
    add(-amount);
    return get() < 0;
#endif
  }

 private:
  std::atomic<T> value_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_RELAXED_H_
