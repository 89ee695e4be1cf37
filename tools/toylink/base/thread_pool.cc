#include "tools/toylink/base/thread_pool.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <map>
#include <mutex>
#include <system_error>
#include <thread>

#include "runtime/memory/adapters/stl_allocator.h"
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

class Loop {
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

}  // namespace

// Threads start when a loop first has work for them.
class ThreadPool::Workers {
 public:
  explicit Workers(size_t limit) : limit_(limit) {}

  ~Workers() {
    {
      std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    work_posted_.notify_all();
    for (std::thread& thread : threads_) thread.join();
  }

  // Runs the loop on this thread and on up to `helpers` others. A helper that wakes late is not
  // waited for.
  void Share(Loop& loop, size_t helpers) {
    Start(helpers);
    std::unique_lock lock(mutex_);
    loop_ = &loop;
    lock.unlock();
    work_posted_.notify_all();
    loop.Run();
    lock.lock();
    loop_ = nullptr;
    worker_left_.wait(lock, [this] { return busy_ == 0; });
  }

 private:
  void Start(size_t count) {
    try {
      while (threads_.size() < std::min(count, limit_)) {
        const SignalBlocker blocker;  // Inherited, so that only the main thread takes interrupts.
        threads_.emplace_back([this] { Work(); });
      }
    } catch (const std::system_error&) {
      limit_ = threads_.size();  // The system allows no more, and the link needs none.
    }
  }

  void Work() {
    std::unique_lock lock(mutex_);
    while (true) {
      work_posted_.wait(lock, [this] { return loop_ != nullptr || stopping_; });
      if (stopping_) return;
      Loop* loop = loop_;
      ++busy_;
      lock.unlock();
      loop->Run();
      lock.lock();
      loop_ = nullptr;
      if (--busy_ == 0) worker_left_.notify_one();
    }
  }

  size_t limit_;
  ArenaVector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable work_posted_;
  std::condition_variable worker_left_;
  Loop* loop_ = nullptr;  // Set while there may be iterations to take.
  size_t busy_ = 0;
  bool stopping_ = false;
};

ThreadPool::ThreadPool(size_t threads)
    : workers_(MakeArenaPtr<Workers>(CurrentArena(),
                                     (threads != 0 ? threads : DefaultThreadCount()) - 1)) {}

ThreadPool::~ThreadPool() = default;

void ThreadPool::ForEach(size_t count, absl::FunctionRef<void(size_t)> body) {
  Loop loop(count, body);
  count > 1 ? workers_->Share(loop, count - 1) : loop.Run();
  loop.RethrowFailures();
}

}  // namespace coppice::toylink
