// The workloads on the process's malloc: glibc's, or the one that the driver preloads.

#include <cstdlib>

#include "runtime/benchmarks/workers/suites.h"

namespace coppice::bench {
namespace {

struct MallocRegion {
  struct Parent {};
  explicit MallocRegion(Parent&) {}
  static void* Allocate(size_t size) { return malloc(size); }
  static void Free(void* block) { free(block); }
  static void FreeEach(void* block) { free(block); }
};

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) {
  namespace bench = coppice::bench;
  bench::RegisterHeap<bench::MallocHeap>("malloc");
  bench::RegisterSharedHeap<bench::MallocHeap>("malloc");
  bench::RegisterRegion<bench::MallocRegion>("malloc");
  return bench::RunWorker(argc, argv);
}
