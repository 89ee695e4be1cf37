// What every worker shares: Google Benchmark, and the counters that the driver reads.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>

#include "benchmark/benchmark.h"
#include "runtime/benchmarks/workers/settings.h"

namespace coppice::bench {

// One run of one workload on one allocator.
class Trial {
 public:
  Trial(benchmark::State& state, Settings settings);

  Settings& settings() { return settings_; }

  // The share of an amount of work that the setting `work=PERCENT` asks for; at least 1.
  size_t Scaled(size_t amount) const;

  // Times one call of `work`, which does `operations` and returns its checksum.
  void Time(size_t operations, const std::function<uint64_t()>& work);

  // Stops the clock for a part of that work.
  void Untimed(const std::function<void()>& work);

  // Leaves memory that is the workload's own out of the peak.
  void Discount(size_t bytes) { discounted_bytes_ += bytes; }
  // Leaves out all that is resident now, where the harness would outweigh the workload.
  void DiscountResident();

  void Report(const std::string& counter, double value) { state_.counters[counter] = value; }

 private:
  benchmark::State& state_;
  Settings settings_;
  size_t work_percent_;
  size_t discounted_bytes_ = 0;
};

// Registers the benchmark "WORKLOAD/ALLOCATOR".
void Register(const std::string& workload, const std::string& allocator, void (*run)(Trial&));

// Runs the benchmarks that the command line selects, with its settings. Returns the exit status.
int RunWorker(int argc, char** argv);

// Anonymous memory alone, so without the pages of code.
size_t ResidentBytes();

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_MEASURE_H_
