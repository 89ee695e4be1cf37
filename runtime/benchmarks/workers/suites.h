// The workloads by name, in groups by what an allocator must be able to do. A timed workload first
// runs a tenth of its work to warm up; replay, like the program that it came from, starts cold.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_

#include <cstddef>
#include <string>
#include <thread>
#include <vector>

#include "runtime/benchmarks/workers/measure.h"
#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/regions.h"
#include "runtime/benchmarks/workloads/replay.h"
#include "runtime/benchmarks/workloads/threads.h"

namespace coppice::bench {

template <class Work>
void TimeWarm(Trial& trial, const ChurnShape& shape, Work work) {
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
  TimeWarm(trial, {0, 16, 512, 2'048'000},
           [&](const ChurnShape& shape) { return Handoff(heap, shape); });
}

template <class Heap>
void RunReplay(Trial& trial) {
  const LoadedTrace trace;
  Heap heap;
  trial.Discount(trace.bytes());
  trial.Time(trace.events().size(), [&] { return Replay(heap, trace.events(), trace.slots()); });
}

template <class Region, Walk kWalk>
void TimeRounds(Trial& trial, typename Region::Parent& parent, const RegionShape& shape,
                size_t operations) {
  FillAndDestroy<Region, kWalk>(parent, {shape.nodes, shape.max_size, shape.rounds / 10});
  trial.Time(operations, [&] { return FillAndDestroy<Region, kWalk>(parent, shape); });
}

template <class Region>
void RunPhase(Trial& trial) {
  typename Region::Parent parent;
  TimeRounds<Region, Walk::kAllNodes>(trial, parent, kPhase, kPhase.rounds * kPhase.nodes);
}

template <class Region, size_t kSiblings = 0>
void RunScope(Trial& trial) {
  typename Region::Parent parent;
  const TinyRegions<Region> siblings(parent, kSiblings);
  TimeRounds<Region, Walk::kNewestNode>(trial, parent, kScope, kScope.rounds);
}

// Once a process has had a second thread, locks cost an atomic operation.
template <class Region>
void RunThreadedScope(Trial& trial) {
  std::thread([] {}).join();
  RunScope<Region>(trial);
}

template <class Region>
void RunTiny(Trial& trial) {
  constexpr size_t kCount = 5000;
  typename Region::Parent parent;
  const size_t before = ResidentBytes();
  trial.Time(kCount, [&] {
    const TinyRegions<Region> regions(parent, kCount);
    trial.Report("bytes_each", static_cast<double>(ResidentBytes() - before) / kCount);
    return regions.Checksum();
  });
}

// For a Heap that one thread uses.
template <class Heap>
void RegisterHeap(const std::string& name) {
  Register("churn", name, RunChurn<Heap, kSmallChurn>);
  Register("churn-x10", name, RunChurn<Heap, ChurnShape{40'960, 16, 512, 8'000'000}>);
  Register("large", name, RunChurn<Heap, kLargeChurn>);
  Register("large-x10", name, RunChurn<Heap, ChurnShape{2560, 5'000, 500'000, 400'000}>);
  Register("large-written", name, RunChurn<Heap, kLargeChurn, Touch::kEveryPage>);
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
}

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_SUITES_H_
