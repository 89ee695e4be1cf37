#include "tools/toylink/base/thread_pool.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <map>
#include <system_error>

#include "runtime/memory/adapters/task.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/signals.h"

namespace coppice::toylink {
namespace {

constexpr size_t kMaxDefaultThreads = 16;

size_t DefaultThreadCount() {
  cpu_set_t usable;
  if (sched_getaffinity(0, sizeof(usable), &usable) != 0) return kMaxDefaultThreads;
  return std::clamp<size_t>(CPU_COUNT(&usable), 1, kMaxDefaultThreads);
}

}  // namespace

class ThreadPool::Loop {
 public:
  Loop(size_t count, absl::FunctionRef<void(size_t)> body)
      : count_(count), body_(BindCurrentArena(body)) {}

  // Takes iterations until none is left.
  void Run() {
    for (size_t i; (i = next_.fetch_add(1, std::memory_order_relaxed)) < count_;) {
      try {
        body_(i);
      } catch (LinkError& error) {
        std::lock_guard lock(mutex_);
        errors_.emplace(i, std::move(error));
      } catch (...) {
        std::lock_guard lock(mutex_);
        fatal_ = std::current_exception();
        next_.store(count_, std::memory_order_relaxed);
      }
    }
  }

  void RethrowFailures() {
    if (fatal_) std::rethrow_exception(fatal_);
    if (errors_.empty()) return;
    std::vector<std::string> messages;
    for (auto& [iteration, error] : errors_) {
      for (std::string& message : error.messages) messages.push_back(std::move(message));
    }
    throw LinkError{std::move(messages)};
  }

 private:
  const size_t count_;
  const ArenaTask<absl::FunctionRef<void(size_t)>> body_;
  std::atomic<size_t> next_ = 0;
  std::mutex mutex_;
  std::map<size_t, LinkError> errors_;
  std::exception_ptr fatal_;
};

ThreadPool::ThreadPool(size_t threads)
    : max_workers_((threads != 0 ? threads : DefaultThreadCount()) - 1) {}

ThreadPool::~ThreadPool() {
  {
    std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  work_posted_.notify_all();
  for (std::thread& worker : workers_) worker.join();
}

void ThreadPool::ForEach(size_t count, absl::FunctionRef<void(size_t)> body) {
  Loop loop(count, body);
  if (count > 1) {
    StartWorkers(count - 1);
    {
      std::lock_guard lock(mutex_);
      loop_ = &loop;
    }
    work_posted_.notify_all();
  }
  loop.Run();
  std::unique_lock lock(mutex_);
  loop_ = nullptr;
  worker_left_.wait(lock, [this] { return busy_workers_ == 0; });
  loop.RethrowFailures();
}

void ThreadPool::StartWorkers(size_t count) {
  try {
    while (workers_.size() < std::min(count, max_workers_)) {
      const SignalBlocker blocker;  // Inherited, so that only the main thread takes interrupts.
      workers_.emplace_back([this] { Work(); });
    }
  } catch (const std::system_error&) {
    max_workers_ = workers_.size();  // The system allows no more, and the link needs none.
  }
}

void ThreadPool::Work() {
  std::unique_lock lock(mutex_);
  while (true) {
    work_posted_.wait(lock, [this] { return loop_ != nullptr || stopping_; });
    if (stopping_) return;
    Loop* loop = loop_;
    ++busy_workers_;
    lock.unlock();
    loop->Run();
    lock.lock();
    loop_ = nullptr;
    if (--busy_workers_ == 0) worker_left_.notify_one();
  }
}

}  // namespace coppice::toylink
