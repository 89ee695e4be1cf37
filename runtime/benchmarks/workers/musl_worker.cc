// Churn on musl's mallocng. Google Benchmark cannot link against musl, so this times the workload
// itself and prints the same fields.

#include <stdio.h>
#include <time.h>

#include "runtime/benchmarks/workloads/churn.h"

namespace {

double Nanoseconds(clockid_t clock) {
  timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1e9 + now.tv_nsec;
}

double PeakBytes() {
  FILE* status = fopen("/proc/self/status", "r");
  if (status == nullptr) return 0;
  double kibibytes = 0;
  for (char line[256]; fgets(line, sizeof line, status) != nullptr;) {
    if (sscanf(line, "VmHWM: %lf", &kibibytes) == 1) break;
  }
  fclose(status);
  return kibibytes * 1024;
}

}  // namespace

int main(int argc, char** argv) {
  namespace bench = coppice::bench;
  size_t percent = 100;
  for (int i = 1; i < argc; ++i) {
    if (argv[i][0] != '-' && sscanf(argv[i], "work=%zu", &percent) != 1) {
      fprintf(stderr, "the musl worker has only the setting work, not %s\n", argv[i]);
      return 1;
    }
  }
  bench::MallocHeap heap;
  bench::ChurnShape shape = bench::kSmallChurn;
  shape.operations = shape.operations * percent / 100;
  bench::ChurnShape warm_up = shape;
  warm_up.operations /= 10;
  bench::Churn(heap, warm_up);
  const double real_start = Nanoseconds(CLOCK_MONOTONIC);
  const double cpu_start = Nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
  const uint64_t checksum = bench::Churn(heap, shape);
  const double cpu_time = Nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - cpu_start;
  const double real_time = Nanoseconds(CLOCK_MONOTONIC) - real_start;
  printf(R"({"benchmarks": [{"real_time": %f, "cpu_time": %f, "operations": %zu,)"
         R"( "checksum": %zu, "peak_bytes": %f, "label": "musl"}]})"
         "\n",
         real_time, cpu_time, shape.operations, static_cast<size_t>(checksum % 1'000'000'007),
         PeakBytes());
}
