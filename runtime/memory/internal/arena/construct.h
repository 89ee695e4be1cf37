// The pieces of typed construction.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CONSTRUCT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CONSTRUCT_H_

#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// Parentheses where they work, so that vector(3, 1) has three elements; otherwise braces.
template <typename T, typename... Args>
T* Construct(void* memory, Args&&... args) {
  if constexpr (std::is_constructible_v<T, Args...>) {
    return ::new (memory) T(std::forward<Args>(args)...);
  } else {
    return ::new (memory) T{std::forward<Args>(args)...};
  }
}

// Frees a block if a constructor throws.
class PendingBlock {
 public:
  explicit PendingBlock(void* block) : block_(block) {}
  PendingBlock(const PendingBlock&) = delete;
  PendingBlock& operator=(const PendingBlock&) = delete;
  ~PendingBlock() {
    if (block_ != nullptr) FreeFast(block_);
  }

  void* get() const { return block_; }
  void* Keep() { return std::exchange(block_, nullptr); }

 private:
  void* block_;
};

template <typename T>
struct DestructorCleanup : Cleanup {
  DestructorCleanup(T* first, size_t length)
      : Cleanup{Run, nullptr, 0}, objects(first), count(length) {}

  static void Run(Cleanup& cleanup) {
    auto& self = static_cast<DestructorCleanup&>(cleanup);
    for (size_t i = self.count; i > 0; --i) std::destroy_at(self.objects + i - 1);
  }

  T* objects;
  size_t count;
};

template <typename Callback>
struct CallbackCleanup : Cleanup {
  explicit CallbackCleanup(Callback&& function)
      : Cleanup{Run, nullptr, 0}, callback(std::move(function)) {}

  static void Run(Cleanup& cleanup) {
    auto& self = static_cast<CallbackCleanup&>(cleanup);
    self.callback();
    std::destroy_at(&self);
  }

  Callback callback;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_CONSTRUCT_H_
