#include "runtime/benchmarks/workers/measure.h"

#include <dlfcn.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <fstream>

namespace coppice::bench {
namespace {

[[noreturn]] void Die(const std::string& message) {
  fprintf(stderr, "%s\n", message.c_str());
  exit(1);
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

std::ifstream OpenTrace(std::ios::openmode mode) {
  const char* path = getenv("COPPICE_BENCH_TRACE");
  if (path == nullptr) Die("replay needs COPPICE_BENCH_TRACE; tools/dev bench records a trace");
  std::ifstream file(path, mode | std::ios::binary);
  if (!file) Die(std::string("cannot read the trace ") + path);
  return file;
}

// Returns the number of slots that the events use.
size_t ReadTrace(std::span<TraceEvent> events) {
  if (!OpenTrace(std::ios::in).read(reinterpret_cast<char*>(events.data()), events.size_bytes())) {
    Die("the trace is cut short");
  }
  size_t slots = 0;
  for (const TraceEvent& event : events) slots = std::max(slots, size_t{event.slot} + 1);
  return slots;
}

}  // namespace

void Trial::Time(size_t operations, const std::function<uint64_t()>& work) {
  uint64_t checksum = 0;
  while (state_.KeepRunning()) checksum = work();
  Report("operations", operations);
  Report("checksum", checksum % 1'000'000'007);  // A counter is a double.
  Report("peak_bytes", StatusBytes("VmHWM:") - discounted_bytes_);
  state_.SetLabel(MallocProvider());
}

void Register(const std::string& workload, const std::string& allocator, void (*run)(Trial&)) {
  const auto body = [run](benchmark::State& state) {
    Trial trial(state);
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
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  return benchmark::RunSpecifiedBenchmarks() > 0 ? 0 : 1;
}

size_t ResidentBytes() { return StatusBytes("RssAnon:"); }

LoadedTrace::LoadedTrace()
    : event_count_(OpenTrace(std::ios::ate).tellg() / sizeof(TraceEvent)),
      events_(event_count_),
      slot_count_(ReadTrace({events_.data(), event_count_})),
      slots_(slot_count_) {
  std::fill_n(slots_.data(), slot_count_, nullptr);
}

}  // namespace coppice::bench
