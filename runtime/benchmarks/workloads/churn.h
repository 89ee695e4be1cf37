// Workloads of individual frees. A Heap has Allocate(size) and Free(block).
//
// Every workload returns a checksum of what it read back from its blocks, which is the same on
// every correct allocator.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_CHURN_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_CHURN_H_

// C headers only: the musl worker includes this, and musl has no C++ library.
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "runtime/benchmarks/workloads/random.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

struct ChurnShape {
  size_t live_blocks;
  size_t min_size;
  size_t max_size;
  size_t operations;  // Each is one free and one allocation.
};

inline constexpr ChurnShape kSmallChurn = {4096, 16, 512, 16'000'000};
inline constexpr ChurnShape kLargeChurn = {256, 5'000, 500'000, 400'000};

enum class Touch { kFirstWord, kEnds, kEveryPage };

// Writes to a new block of at least one byte. Its first byte is the one that is read back.
template <Touch kTouch>
uint8_t* Stamp(void* memory, size_t size) {
  auto* block = static_cast<uint8_t*>(memory);
  if constexpr (kTouch == Touch::kEveryPage) {
    for (size_t offset = 4096; offset < size; offset += 4096) block[offset] = 1;
  }
  if constexpr (kTouch != Touch::kFirstWord) block[size - 1] = 1;
  block[0] = static_cast<uint8_t>(size);
  return block;
}

// Replaces a random live block by one of a random size, again and again.
template <Touch kTouch = Touch::kEnds, class Heap>
uint64_t Churn(Heap& heap, const ChurnShape& shape, uint64_t seed = 1) {
  const size_t live_blocks = Opaque(shape.live_blocks);
  const size_t min_size = Opaque(shape.min_size);
  const size_t max_size = Opaque(shape.max_size);
  const Scratch<uint8_t*> table(live_blocks);
  uint8_t** const blocks = table.data();
  Random random(seed);
  for (size_t i = 0; i < live_blocks; ++i) {
    const size_t size = random.Between(min_size, max_size);
    blocks[i] = Stamp<kTouch>(heap.Allocate(size), size);
  }
  uint64_t checksum = 0;
  for (size_t left = shape.operations; left > 0; --left) {
    uint8_t*& block = blocks[random.Below(live_blocks)];
    checksum += *block;
    heap.Free(block);
    const size_t size = random.Between(min_size, max_size);
    block = Stamp<kTouch>(heap.Allocate(size), size);
  }
  for (size_t i = 0; i < live_blocks; ++i) heap.Free(blocks[i]);
  return checksum;
}

// Sends each allocation to one of `count` heaps at random. Any of them can free any block.
template <class Heap>
class SpreadHeap {
 public:
  SpreadHeap(Heap* heaps, size_t count) : heaps_(heaps), count_(count) {}
  void* Allocate(size_t size) { return heaps_[random_.Below(count_)].Allocate(size); }
  void Free(void* block) { heaps_->Free(block); }

 private:
  Heap* heaps_;
  size_t count_;
  Random random_{2};
};

// Whichever malloc the process has.
struct MallocHeap {
  static void* Allocate(size_t size) { return malloc(size); }
  static void* Reallocate(void* block, size_t size) { return realloc(block, size); }
  static void Free(void* block) { free(block); }
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_CHURN_H_
