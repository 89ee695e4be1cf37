// The workloads on mimalloc's first-class heaps. Linking mimalloc replaces malloc too, which is why
// the other pools have a worker of their own.

#include <mimalloc.h>

#include "runtime/benchmarks/workers/suites.h"

namespace coppice::bench {
namespace {

class MiHeap {
 public:
  struct Parent {};
  MiHeap() = default;
  explicit MiHeap(Parent&) {}
  MiHeap(const MiHeap&) = delete;
  ~MiHeap() { mi_heap_destroy(heap_); }

  void* Allocate(size_t size) { return mi_heap_malloc(heap_, size); }
  void* Reallocate(void* block, size_t size) { return mi_heap_realloc(heap_, block, size); }
  static void Free(void* block) { mi_free(block); }

 private:
  mi_heap_t* heap_ = mi_heap_new();
};

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) {
  namespace bench = coppice::bench;
  bench::RegisterHeap<bench::MiHeap>("mi_heap");
  bench::RegisterManyHeaps<bench::MiHeap>("mi_heap");
  bench::RegisterRegion<bench::MiHeap>("mi_heap");
  return bench::RunWorker(argc, argv);
}
