#ifndef COPPICE_RUNTIME_MEMORY_TESTS_PARKED_THREAD_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_PARKED_THREAD_H_

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

namespace coppice::test {

// A thread that sleeps, keeping whatever the runtime has for it, between the jobs that it is given.
class ParkedThread {
 public:
  ParkedThread() : thread_([this] { Serve(); }) {}
  ~ParkedThread() {
    Run([this] { exiting_ = true; });
    thread_.join();
  }

  // Returns when the job is done.
  void Run(std::function<void()> job) {
    std::unique_lock lock(mutex_);
    job_ = std::move(job);
    changed_.notify_all();
    changed_.wait(lock, [this] { return job_ == nullptr; });
  }

 private:
  void Serve() {
    std::unique_lock lock(mutex_);
    while (!exiting_) {
      changed_.wait(lock, [this] { return job_ != nullptr; });
      std::exchange(job_, nullptr)();
      changed_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::function<void()> job_;
  bool exiting_ = false;
  std::thread thread_;
};

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_PARKED_THREAD_H_
