// The linker's one form of parallelism: a loop whose iterations run on several threads.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_
#define COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "runtime/memory/adapters/arena_ptr.h"

namespace coppice::toylink {

class ThreadPool {
 public:
  // `threads` counts the caller; 0 means one for each usable processor, up to 16.
  explicit ThreadPool(size_t threads);
  ~ThreadPool();

  // Runs body(0) to body(count - 1) with the caller's arena current, and waits for them. LinkErrors
  // are thrown at the end as one, in the order of their iterations; any other exception abandons
  // the loop. Not reentrant.
  void ForEach(size_t count, absl::FunctionRef<void(size_t)> body);

 private:
  class Workers;

  ArenaPtr<Workers> workers_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_
