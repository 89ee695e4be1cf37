#include "runtime/benchmarks/workers/measure.h"

#include <dlfcn.h>

#include <algorithm>
#include <fstream>
#include <utility>

namespace coppice::bench {
namespace {

Settings& CommandLineSettings() {
  static Settings settings;
  return settings;
}

size_t StatusBytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return std::stoull(line.substr(field.size())) * 1024;
  }
  Die("/proc/self/status has no " + field);
}

// The driver checks this, since the loader carries on without a library that it cannot preload.
std::string MallocProvider() {
  Dl_info info;
  return dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info) != 0 ? info.dli_fname : "";
}

}  // namespace

Trial::Trial(benchmark::State& state, Settings settings)
    : state_(state),
      settings_(std::move(settings)),
      work_percent_(settings_.Number("work", 100, {1, 1'000'000})) {}

size_t Trial::Scaled(size_t amount) const {
  return std::max<size_t>(amount * work_percent_ / 100, 1);
}

void Trial::Untimed(const std::function<void()>& work) {
  state_.PauseTiming();
  work();
  state_.ResumeTiming();
}

void Trial::DiscountResident() { discounted_bytes_ = StatusBytes("VmRSS:"); }

void Trial::Time(size_t operations, const std::function<uint64_t()>& work) {
  settings_.CheckAllKnown();
  uint64_t checksum = 0;
  while (state_.KeepRunning()) checksum = work();
  Report("operations", operations);
  Report("checksum", checksum % 1'000'000'007);  // A counter is a double.
  Report("peak_bytes", StatusBytes("VmHWM:") - discounted_bytes_);
  state_.SetLabel(MallocProvider());
}

void Register(const std::string& workload, const std::string& allocator, void (*run)(Trial&)) {
  const auto body = [run](benchmark::State& state) {
    Trial trial(state, CommandLineSettings());
    run(trial);
  };
  // A fixed amount of work, so that every allocator's peak comes from the same requests.
  benchmark::RegisterBenchmark((workload + "/" + allocator).c_str(), body)
      ->Iterations(1)
      ->MeasureProcessCPUTime()
      ->Unit(benchmark::kNanosecond);
}

int RunWorker(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  for (int i = 1; i < argc; ++i) CommandLineSettings().Add(argv[i]);
  return benchmark::RunSpecifiedBenchmarks() > 0 ? 0 : 1;
}

size_t ResidentBytes() { return StatusBytes("RssAnon:"); }

}  // namespace coppice::bench
