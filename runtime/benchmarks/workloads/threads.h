// Workloads of several threads on one Heap.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_THREADS_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_THREADS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <thread>
#include <vector>

#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/random.h"

namespace coppice::bench {

// Each thread churns blocks of its own. The threads divide the shape's operations between them.
template <class Heap>
uint64_t SharedChurn(Heap& heap, ChurnShape shape, size_t thread_count) {
  shape.operations /= thread_count;
  std::atomic<uint64_t> checksum = 0;
  std::vector<std::thread> threads;
  threads.reserve(thread_count);
  for (size_t i = 0; i < thread_count; ++i) {
    threads.emplace_back([&, i] { checksum += Churn(heap, shape, i + 1); });
  }
  for (std::thread& thread : threads) thread.join();
  return checksum;
}

// A bounded queue from one producer to one consumer. It moves whole batches, so that its own
// synchronization is a small part of the time.
class BatchQueue {
 public:
  static constexpr size_t kBatchSize = 256;
  using Batch = std::array<uint8_t*, kBatchSize>;

  template <class Fill>
  void Produce(Fill fill) {
    const size_t index = produced_.load(std::memory_order_relaxed);
    while (index - consumed_.load(std::memory_order_acquire) == kDepth) std::this_thread::yield();
    fill(batches_[index % kDepth]);
    produced_.store(index + 1, std::memory_order_release);
  }

  template <class Drain>
  void Consume(Drain drain) {
    const size_t index = consumed_.load(std::memory_order_relaxed);
    while (index == produced_.load(std::memory_order_acquire)) std::this_thread::yield();
    drain(batches_[index % kDepth]);
    consumed_.store(index + 1, std::memory_order_release);
  }

 private:
  static constexpr size_t kDepth = 16;

  // Each side releases a batch to the other through its own counter.
  alignas(128) std::atomic<size_t> produced_ = 0;
  alignas(128) std::atomic<size_t> consumed_ = 0;
  alignas(128) std::array<Batch, kDepth> batches_;
};

// This thread allocates; another reads and frees.
template <class Heap>
uint64_t Handoff(Heap& heap, const ChurnShape& shape) {
  const size_t batches = shape.operations / BatchQueue::kBatchSize;
  BatchQueue queue;
  uint64_t checksum = 0;
  std::thread consumer([&] {
    uint64_t sum = 0;
    for (size_t left = batches; left > 0; --left) {
      queue.Consume([&](const BatchQueue::Batch& batch) {
        for (uint8_t* block : batch) {
          sum += *block;
          heap.Free(block);
        }
      });
    }
    checksum = sum;
  });
  const size_t min_size = Opaque(shape.min_size);
  const size_t max_size = Opaque(shape.max_size);
  Random random(1);
  for (size_t left = batches; left > 0; --left) {
    queue.Produce([&](BatchQueue::Batch& batch) {
      for (uint8_t*& block : batch) {
        const size_t size = random.Between(min_size, max_size);
        block = Stamp<Touch::kEnds>(heap.Allocate(size), size);
      }
    });
  }
  consumer.join();
  return checksum;
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_THREADS_H_
