// The workloads do what the tables say that they do.

#include <algorithm>
#include <cstdlib>
#include <list>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/functions.h"
#include "runtime/benchmarks/workloads/pools.h"
#include "runtime/benchmarks/workloads/refill.h"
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
  std::vector<size_t> region_starts;  // The count of allocations when each was made.
};

struct CountingRegion {
  using Parent = CountingHeap;
  explicit CountingRegion(Parent& parent) : heap(parent) {
    heap.region_starts.push_back(heap.allocations);
  }
  void Free(void* block) { heap.Free(block); }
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

TEST(Workloads, LiveRegionsHoldExactlyTheirBytes) {
  CountingHeap heap;
  EXPECT_EQ(LiveRegions<CountingRegion>(heap, TinyShape(50)).Checksum(), 50 * 1024);
  EXPECT_EQ(LiveRegions<CountingRegion>(heap, {50, 3001, Sizes(16, 256, 8)}).Checksum(), 50 * 3001);
  EXPECT_EQ(heap.min_size, sizeof(Node));
}

TEST(Workloads, FunctionsAreSpreadEvenlyOverTheLogarithm) {
  CountingHeap heap;
  Functions<CountingRegion, Pass::kBuild>({4, 64, Sizes(16, 256, 8), 0}).Compile(heap, 10'000);
  EXPECT_EQ(heap.allocations, 10'000);
  EXPECT_EQ(heap.peak_blocks, 64);
  EXPECT_EQ(heap.min_size, 16);
  EXPECT_EQ(heap.max_size, 256);
  const std::vector<size_t>& starts = heap.region_starts;
  double short_ones = 0;
  for (size_t i = 1; i < starts.size(); ++i) short_ones += starts[i] - starts[i - 1] < 16;
  EXPECT_NEAR(short_ones / starts.size(), 0.5, 0.07);
}

TEST(Workloads, RewriteReplacesItsShareOfTheNodes) {
  for (const size_t percent : {0, 5, 25, 100}) {
    CountingHeap heap;
    Functions<CountingRegion, Pass::kRewrite>({100, 100, Sizes(16, 64, 8), percent})
        .Compile(heap, 1000);
    EXPECT_EQ(heap.allocations, 1000 + 10 * percent);
    EXPECT_EQ(heap.peak_blocks, 100);
  }
}

TEST(Workloads, RefillFreesEveryBlockInEitherOrder) {
  for (const FreeOrder order : {FreeOrder::kAsAllocated, FreeOrder::kShuffled}) {
    CountingHeap heap;
    Refill<CountingHeap> refill(heap, 500, Sizes(24, 24, 8), order);
    refill.Fill();
    EXPECT_EQ(heap.live.size(), 500);
    EXPECT_EQ(refill.Empty(), 500 * 24);
  }
}

struct ModelPools {
  struct Pool {
    Pool* parent = nullptr;
    std::list<Pool> children;
    std::list<std::vector<uint8_t>> blocks;
  };

  static Pool* Create(Pool* parent) { return &parent->children.emplace_back(Pool{parent, {}, {}}); }
  static void Clear(Pool* pool) { *pool = {pool->parent, {}, {}}; }
  static void Destroy(Pool* pool) {
    pool->parent->children.remove_if([pool](const Pool& child) { return &child == pool; });
  }
  static void* Allocate(Pool* pool, size_t size) { return pool->blocks.emplace_back(size).data(); }
};

TEST(Workloads, PoolsAreCreatedClearedAndDestroyed) {
  using enum PoolEvent::Call;
  const std::vector<PoolEvent> trace = {
      {kCreate, 1, 0}, {kCreate, 2, 1}, {kAllocate, 2, 7}, {kAllocate, 1, 10}, {kClear, 1, 0},
      {kCreate, 2, 0}, {kClear, 2, 0},  {kAllocate, 2, 5}, {kDestroy, 2, 0},   {kAllocate, 1, 30}};
  ModelPools::Pool top;
  PoolSlot<ModelPools> slots[3] = {{&top, nullptr}};
  EXPECT_EQ(ReplayPools(trace, slots), 10 + 5);
  ASSERT_EQ(top.children.size(), 1);
  EXPECT_TRUE(top.children.front().children.empty());
  EXPECT_EQ(top.children.front().blocks.size(), 1);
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
