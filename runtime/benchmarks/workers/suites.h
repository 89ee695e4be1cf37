// The workloads by name, in groups by what an allocator must be able to do. A timed workload first
// runs a tenth of its work to warm up; replay, like the program that it came from, starts cold.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <thread>
#include <vector>

#include "runtime/benchmarks/workers/loaded_trace.h"
#include "runtime/benchmarks/workers/measure.h"
#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/functions.h"
#include "runtime/benchmarks/workloads/pools.h"
#include "runtime/benchmarks/workloads/refill.h"
#include "runtime/benchmarks/workloads/regions.h"
#include "runtime/benchmarks/workloads/replay.h"
#include "runtime/benchmarks/workloads/threads.h"

namespace coppice::bench {

inline constexpr size_t kLargestSetting = size_t{1} << 30;

inline Sizes NodeSizes(Trial& trial) {
  const Range sizes = trial.settings().Span("sizes", {16, 256}, {sizeof(Node), kLargestSetting});
  return {sizes.low, sizes.high, trial.settings().Number("step", 8, {1, kLargestSetting})};
}

template <class Work>
void TimeWarm(Trial& trial, ChurnShape shape, Work work) {
  Settings& settings = trial.settings();
  const Range sizes =
      settings.Span("sizes", {shape.min_size, shape.max_size}, {1, kLargestSetting});
  shape = {settings.Number("live", shape.live_blocks, {1, kLargestSetting}), sizes.low, sizes.high,
           trial.Scaled(shape.operations)};
  ChurnShape warm_up = shape;
  warm_up.operations /= 10;
  work(warm_up);
  trial.Time(shape.operations, [&] { return work(shape); });
}

template <class Heap, ChurnShape kShape, Touch kTouch = Touch::kEnds>
void RunChurn(Trial& trial) {
  Heap heap;
  TimeWarm(trial, kShape, [&](const ChurnShape& shape) { return Churn<kTouch>(heap, shape); });
}

template <class Heap, size_t kHeaps>
void RunSpreadChurn(Trial& trial) {
  std::vector<Heap> heaps(kHeaps);
  TimeWarm(trial, {40'960, 16, 512, 4'000'000}, [&](const ChurnShape& shape) {
    SpreadHeap<Heap> spread(heaps.data(), heaps.size());
    return Churn(spread, shape);
  });
}

template <class Heap, size_t kThreads>
void RunShared(Trial& trial) {
  Heap heap;
  TimeWarm(trial, {4096, 16, 512, 32'000'000},
           [&](const ChurnShape& shape) { return SharedChurn(heap, shape, kThreads); });
}

template <class Heap>
void RunHandoff(Trial& trial) {
  Heap heap;
  TimeWarm(trial, {1, 16, 512, 2'048'000},
           [&](const ChurnShape& shape) { return Handoff(heap, shape); });
}

enum class Timed { kFills, kFillsAndFrees };

template <class Heap, FreeOrder kOrder, Timed kTimed>
void RunRefill(Trial& trial) {
  const size_t blocks = trial.settings().Number("live", 400'000, {1, kLargestSetting});
  const size_t fills = trial.Scaled(4);
  Heap heap;
  Refill<Heap> refill(heap, blocks, NodeSizes(trial), kOrder);
  refill.Fill();
  trial.Time(fills * blocks, [&] {
    uint64_t checksum = 0;
    const auto empty = [&] { checksum += refill.Empty(); };
    for (size_t left = fills; left > 0; --left) {
      kTimed == Timed::kFills ? trial.Untimed(empty) : empty();
      refill.Fill();
    }
    return checksum;
  });
  refill.Empty();
}

template <class Heap>
void RunReplay(Trial& trial) {
  const LoadedTrace<TraceEvent, uint8_t*> trace(trial.settings().Text("trace"));
  Heap heap;
  trial.Discount(trace.bytes());
  trial.Time(trace.events().size(), [&] { return Replay(heap, trace.events(), trace.slots()); });
}

// A command's trace is short, so it is replayed several times, the first of them to warm up.
template <class Pools>
void RunPools(Trial& trial) {
  const LoadedTrace<PoolEvent, PoolSlot<Pools>> trace(trial.settings().Text("trace"));
  const size_t passes = 1 + trial.Scaled(10'000'000) / trace.events().size();
  trial.DiscountResident();
  trace.slots()[0].pool = Pools::CreateTop();
  ReplayPools(trace.events(), trace.slots());
  trial.Time(passes * trace.events().size(), [&] {
    uint64_t checksum = 0;
    for (size_t i = 0; i < passes; ++i) checksum += ReplayPools(trace.events(), trace.slots());
    return checksum;
  });
  Pools::Destroy(trace.slots()[0].pool);
}

template <class Region, Pass kPass>
void RunFunctions(Trial& trial) {
  Settings& settings = trial.settings();
  const Range nodes = settings.Span("nodes", {16, 16'384}, {1, kLargestSetting});
  const size_t freed = kPass == Pass::kRewrite ? settings.Number("freed", 25, {0, 100}) : 0;
  const size_t total = trial.Scaled(settings.Number("total", 8'000'000, {1, kLargestSetting}));
  typename Region::Parent parent;
  Functions<Region, kPass> functions({nodes.low, nodes.high, NodeSizes(trial), freed});
  functions.CompileLongest(parent);
  functions.Compile(parent, total / 10);
  trial.Time(total, [&] { return functions.Compile(parent, total); });
}

template <class Region, Walk kWalk>
void TimeRounds(Trial& trial, typename Region::Parent& parent, RegionShape shape,
                size_t operations_a_round) {
  shape.rounds = trial.Scaled(shape.rounds);
  FillAndDestroy<Region, kWalk>(parent, {shape.nodes, shape.max_size, shape.rounds / 10});
  trial.Time(operations_a_round * shape.rounds,
             [&] { return FillAndDestroy<Region, kWalk>(parent, shape); });
}

template <class Region>
void RunPhase(Trial& trial) {
  typename Region::Parent parent;
  TimeRounds<Region, Walk::kAllNodes>(trial, parent, kPhase, kPhase.nodes);
}

template <class Region, size_t kSiblings = 0>
void RunScope(Trial& trial) {
  typename Region::Parent parent;
  const LiveRegions<Region> siblings(parent, TinyShape(kSiblings));
  TimeRounds<Region, Walk::kNewestNode>(trial, parent, kScope, 1);
}

// Once a process has had a second thread, locks cost an atomic operation.
template <class Region>
void RunThreadedScope(Trial& trial) {
  std::thread([] {}).join();
  RunScope<Region>(trial);
}

template <class Region>
void MeasureLive(Trial& trial, const LiveShape& shape) {
  const size_t before = ResidentBytes();
  typename Region::Parent parent;
  trial.Time(shape.regions, [&] {
    const LiveRegions<Region> regions(parent, shape);
    const double asked = shape.regions * shape.bytes_each;
    trial.Report("held_per_byte", (ResidentBytes() - before) / asked);
    return regions.Checksum();
  });
}

template <class Region>
void RunTiny(Trial& trial) {
  MeasureLive<Region>(trial, TinyShape(5000));
}

template <class Region>
void RunHeld(Trial& trial) {
  const size_t bytes = trial.settings().Number("bytes", 80'000, {sizeof(Node), kLargestSetting});
  // Enough that one huge page, partly used, is a few percent of the whole.
  const size_t regions = std::max<size_t>(trial.Scaled(64 << 20) / bytes, 8);
  MeasureLive<Region>(trial, {regions, bytes, NodeSizes(trial)});
}

// For a Heap that one thread uses.
template <class Heap>
void RegisterHeap(const std::string& name) {
  Register("churn", name, RunChurn<Heap, kSmallChurn>);
  Register("churn-x10", name, RunChurn<Heap, ChurnShape{40'960, 16, 512, 8'000'000}>);
  Register("large", name, RunChurn<Heap, kLargeChurn>);
  Register("large-x10", name, RunChurn<Heap, ChurnShape{2560, 5'000, 500'000, 400'000}>);
  Register("large-written", name, RunChurn<Heap, kLargeChurn, Touch::kEveryPage>);
  constexpr ChurnShape kLongLargeChurn = {256, 5'000, 500'000, 1'000'000};
  Register("large-first-word", name, RunChurn<Heap, kLongLargeChurn, Touch::kFirstWord>);
  Register("refill", name, RunRefill<Heap, FreeOrder::kAsAllocated, Timed::kFills>);
  Register("refill-shuffled", name, RunRefill<Heap, FreeOrder::kShuffled, Timed::kFills>);
  Register("refill-cycle", name, RunRefill<Heap, FreeOrder::kAsAllocated, Timed::kFillsAndFrees>);
  Register("replay", name, RunReplay<Heap>);
}

// For a Heap that threads may share.
template <class Heap>
void RegisterSharedHeap(const std::string& name) {
  Register("shared", name, RunShared<Heap, 2>);
  Register("shared-x10", name, RunShared<Heap, 20>);
  Register("handoff", name, RunHandoff<Heap>);
}

// For a Heap of which a program may have many.
template <class Heap>
void RegisterManyHeaps(const std::string& name) {
  Register("spread", name, RunSpreadChurn<Heap, 10>);
  Register("spread-x10", name, RunSpreadChurn<Heap, 100>);
}

// `ShortRegion` is for allocators that recommend another kind of region for short lifetimes.
template <class Region, class ShortRegion = Region>
void RegisterRegion(const std::string& name) {
  Register("phase", name, RunPhase<Region>);
  Register("scope", name, RunScope<ShortRegion>);
  Register("scope-threaded", name, RunThreadedScope<ShortRegion>);
  Register("siblings", name, RunScope<ShortRegion, 5000>);
  Register("siblings-x10", name, RunScope<ShortRegion, 50'000>);
  Register("tiny", name, RunTiny<Region>);
  Register("held", name, RunHeld<Region>);
  Register("build", name, RunFunctions<Region, Pass::kBuild>);
  if constexpr (requires(Region region) { region.Free(nullptr); }) {
    Register("rewrite", name, RunFunctions<Region, Pass::kRewrite>);
  }
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_
