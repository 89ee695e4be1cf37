// The linker's one form of parallelism: a loop whose iterations run on several threads.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_
#define COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_

#include <condition_variable>
#include <cstddef>
#include <mutex>
#include <thread>

#include "absl/functional/function_ref.h"
#include "runtime/memory/adapters/stl_allocator.h"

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
  class Loop;

  void StartWorkers(size_t count);
  void Work();

  size_t max_workers_;
  ArenaVector<std::thread> workers_;
  std::mutex mutex_;
  std::condition_variable work_posted_;
  std::condition_variable worker_left_;
  Loop* loop_ = nullptr;  // Set while there may be iterations to take.
  size_t busy_workers_ = 0;
  bool stopping_ = false;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_THREAD_POOL_H_
