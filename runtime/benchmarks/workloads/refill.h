// Fills a Heap, frees it block by block, and fills it again.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REFILL_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REFILL_H_

#include <cstddef>
#include <cstdint>
#include <numeric>
#include <utility>

#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/random.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

enum class FreeOrder { kAsAllocated, kShuffled };

// Fill and Empty alternate, and Empty comes last.
template <class Heap>
class Refill {
 public:
  Refill(Heap& heap, size_t count, Sizes sizes, FreeOrder order)
      : heap_(heap), count_(count), sizes_(sizes), blocks_(count), order_(count) {
    std::iota(order_.data(), order_.data() + count, 0);
    if (order == FreeOrder::kAsAllocated) return;
    for (size_t i = 1; i < count; ++i) std::swap(order_[i], order_[random_.Below(i + 1)]);
  }

  // Each fill draws new sizes, so that no block is simply handed back to the same request.
  void Fill() {
    Random random = random_;
    const Sizes sizes = sizes_;
    for (uint8_t **block = blocks_.data(), **end = block + count_; block != end; ++block) {
      const size_t size = sizes.Draw(random);
      *block = Stamp<Touch::kEnds>(heap_.Allocate(size), size);
    }
    random_ = random;
  }

  uint64_t Empty() {
    uint64_t checksum = 0;
    for (size_t i = 0; i < count_; ++i) {
      uint8_t* block = blocks_[order_[i]];
      checksum += *block;
      heap_.Free(block);
    }
    return checksum;
  }

 private:
  Heap& heap_;
  size_t count_;
  Sizes sizes_;
  Scratch<uint8_t*> blocks_;
  Scratch<uint32_t> order_;
  Random random_{1};
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REFILL_H_
