// The workloads do what the tables say that they do.

#include <algorithm>
#include <cstdlib>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/regions.h"
#include "runtime/benchmarks/workloads/replay.h"
#include "runtime/benchmarks/workloads/threads.h"

namespace coppice::bench {
namespace {

struct CountingHeap {
  struct Block {
    size_t size;
    std::thread::id thread;
  };

  ~CountingHeap() { EXPECT_TRUE(live.empty()); }

  void* Allocate(size_t size) {
    const std::lock_guard lock(mutex);
    void* block = malloc(size);
    live[block] = {size, std::this_thread::get_id()};
    ++allocations;
    peak_blocks = std::max(peak_blocks, live.size());
    min_size = std::min(min_size, size);
    max_size = std::max(max_size, size);
    return block;
  }

  void Free(void* block) {
    const std::lock_guard lock(mutex);
    remote_frees += live.at(block).thread != std::this_thread::get_id();
    live.erase(block);
    free(block);
  }

  void* Reallocate(void* block, size_t size) {
    ++reallocations;
    Free(block);
    return Allocate(size);
  }

  std::mutex mutex;
  std::map<void*, Block> live;
  size_t allocations = 0, reallocations = 0, remote_frees = 0, peak_blocks = 0;
  size_t min_size = SIZE_MAX, max_size = 0;
};

struct CountingRegion {
  using Parent = CountingHeap;
  explicit CountingRegion(Parent& parent) : heap(parent) {}
  void* Allocate(size_t size) { return heap.Allocate(size); }
  void FreeEach(void* block) { heap.Free(block); }
  CountingHeap& heap;
};

constexpr ChurnShape kShape = {100, 16, 512, 10'240};

TEST(Workloads, ChurnKeepsItsLiveBlocksAndCoversItsSizes) {
  CountingHeap heap;
  MallocHeap other;
  EXPECT_EQ(Churn(heap, kShape), Churn(other, kShape));
  EXPECT_EQ(heap.allocations, kShape.live_blocks + kShape.operations);
  EXPECT_EQ(heap.peak_blocks, kShape.live_blocks);
  EXPECT_EQ(heap.min_size, 16);
  EXPECT_EQ(heap.max_size, 512);
}

TEST(Workloads, SharedChurnDividesTheOperations) {
  CountingHeap heap;
  SharedChurn(heap, kShape, 4);
  EXPECT_EQ(heap.allocations, 4 * kShape.live_blocks + kShape.operations);
  EXPECT_EQ(heap.remote_frees, 0);
}

TEST(Workloads, HandoffFreesEveryBlockOnAnotherThread) {
  CountingHeap heap;
  Handoff(heap, kShape);
  EXPECT_EQ(heap.remote_frees, kShape.operations);
}

TEST(Workloads, EachRoundFillsOneRegion) {
  CountingHeap heap;
  const uint64_t bytes = FillAndDestroy<CountingRegion, Walk::kAllNodes>(heap, {500, 64, 4});
  EXPECT_NEAR(bytes, 2000 * 40, 2000);
  EXPECT_EQ(heap.peak_blocks, 500);
  EXPECT_EQ(heap.min_size, 16);
  EXPECT_EQ(heap.max_size, 64);
}

TEST(Workloads, TinyRegionsHoldOneKibibyteEach) {
  CountingHeap heap;
  EXPECT_EQ(TinyRegions<CountingRegion>(heap, 50).Checksum(), 50 * 1024);
}

TEST(Workloads, ReplayAllocatesResizesAndFrees) {
  CountingHeap heap;
  const std::vector<TraceEvent> trace = {{0, 10}, {1, 20}, {0, 30}, {1, 0}, {0, 0}};
  uint8_t* slots[2] = {};
  EXPECT_EQ(Replay(heap, trace, slots), 20 + 30);
  EXPECT_EQ(heap.reallocations, 1);
}

}  // namespace
}  // namespace coppice::bench
