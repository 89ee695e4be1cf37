// Carries an arena into a task that another thread will run.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_TASK_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_TASK_H_

#include <functional>
#include <type_traits>
#include <utility>

#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice {

// Calls a function with an arena current, then restores the calling thread's own. It is as
// copyable and as thread-safe as the function. The arena, or the one that it has merged into, must
// outlive every call.
template <class Function>
class ArenaTask {
 public:
  ArenaTask(Arena* arena, Function function) : arena_(arena), function_(std::move(function)) {}

  template <class... Args>
  std::invoke_result_t<Function&, Args...> operator()(Args&&... args) const {
    ArenaScope scope(arena_.get());
    return std::invoke(function_, std::forward<Args>(args)...);
  }

 private:
  internal::SourceRef<Arena> arena_;
  mutable Function function_;  // As in std::function, so that a mutable lambda can be called.
};

template <class Function>
ArenaTask<Function> BindArena(Arena* arena, Function function) {
  return {arena, std::move(function)};
}

// Binds the arena that is current here and now: `pool.async(BindCurrentArena([] { ... }))`.
template <class Function>
ArenaTask<Function> BindCurrentArena(Function function) {
  return {CurrentArena(), std::move(function)};
}

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_TASK_H_
