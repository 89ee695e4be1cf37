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
  void add(T amount) { set(get() + amount); }

 private:
  std::atomic<T> value_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_RELAXED_H_
