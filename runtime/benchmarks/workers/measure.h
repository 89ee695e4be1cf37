// What every worker shares: Google Benchmark, and the counters that the driver reads.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>

#include "benchmark/benchmark.h"
#include "runtime/benchmarks/workloads/replay.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

// One run of one workload on one allocator.
class Trial {
 public:
  explicit Trial(benchmark::State& state) : state_(state) {}

  // Times one call of `work`, which does `operations` and returns its checksum.
  void Time(size_t operations, const std::function<uint64_t()>& work);

  // Leaves memory that is the workload's own out of the peak.
  void Discount(size_t bytes) { discounted_bytes_ += bytes; }

  void Report(const std::string& counter, double value) { state_.counters[counter] = value; }

 private:
  benchmark::State& state_;
  size_t discounted_bytes_ = 0;
};

// Registers the benchmark "WORKLOAD/ALLOCATOR".
void Register(const std::string& workload, const std::string& allocator, void (*run)(Trial&));

// Runs the benchmarks that the command line selects, and returns the exit status.
int RunWorker(int argc, char** argv);

size_t ResidentBytes();

// The trace that the environment's COPPICE_BENCH_TRACE names, resident with its table of slots.
class LoadedTrace {
 public:
  LoadedTrace();

  std::span<const TraceEvent> events() const { return {events_.data(), event_count_}; }
  uint8_t** slots() const { return slots_.data(); }
  size_t bytes() const { return events().size_bytes() + slot_count_ * sizeof(uint8_t*); }

 private:
  size_t event_count_;
  Scratch<TraceEvent> events_;
  size_t slot_count_;
  Scratch<uint8_t*> slots_;
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_
