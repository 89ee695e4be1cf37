// The workloads on the region allocators that sit on glibc's malloc.

#include <apr-1.0/apr_general.h>
#include <apr-1.0/apr_pools.h>
#include <malloc.h>
#include <talloc.h>

#include <memory_resource>

#include "llvm/Support/Allocator.h"
#include "runtime/benchmarks/workers/suites.h"

namespace coppice::bench {
namespace {

struct AprPools {
  using Pool = apr_pool_t;

  // An unmanaged pool has an allocator of its own, with no mutex, that keeps every freed node:
  // APR's fastest arrangement.
  static Pool* CreateTop() {
    Pool* pool = nullptr;
    apr_pool_create_unmanaged_ex(&pool, nullptr, nullptr);
    return pool;
  }
  static Pool* Create(Pool* parent) {
    Pool* pool = nullptr;
    apr_pool_create(&pool, parent);
    return pool;
  }
  static void Clear(Pool* pool) { apr_pool_clear(pool); }
  static void Destroy(Pool* pool) { apr_pool_destroy(pool); }
  static void* Allocate(Pool* pool, size_t size) { return apr_palloc(pool, size); }
};

class AprPool {
 public:
  struct Parent {
    ~Parent() { apr_pool_destroy(pool); }
    apr_pool_t* pool = AprPools::CreateTop();
  };

  explicit AprPool(Parent& parent) { apr_pool_create(&pool_, parent.pool); }
  ~AprPool() { apr_pool_destroy(pool_); }
  void* Allocate(size_t size) { return apr_palloc(pool_, size); }

 private:
  apr_pool_t* pool_ = nullptr;
};

struct TallocTop {
  ~TallocTop() { talloc_free(context); }
  void* context = talloc_new(nullptr);
};

class TallocContext {
 public:
  using Parent = TallocTop;
  TallocContext() : context_(talloc_new(nullptr)) {}
  explicit TallocContext(Parent& parent) : context_(talloc_new(parent.context)) {}
  ~TallocContext() { talloc_free(context_); }

  void* Allocate(size_t size) { return talloc_size(context_, size); }
  void* Reallocate(void* block, size_t size) { return talloc_realloc_size(context_, block, size); }
  static void Free(void* block) { talloc_free(block); }

 private:
  void* context_;
};

// talloc's way to spare a short-lived context its calls to malloc.
class TallocPool {
 public:
  using Parent = TallocTop;
  explicit TallocPool(Parent& parent) : pool_(talloc_pool(parent.context, 8192)) {}
  ~TallocPool() { talloc_free(pool_); }
  void* Allocate(size_t size) { return talloc_size(pool_, size); }

 private:
  void* pool_;
};

struct NoParent {};

class LlvmBump {
 public:
  using Parent = NoParent;
  explicit LlvmBump(Parent&) {}
  void* Allocate(size_t size) { return allocator_.Allocate(size, llvm::Align(8)); }

 private:
  llvm::BumpPtrAllocator allocator_;
};

class PmrMonotonic {
 public:
  using Parent = NoParent;
  explicit PmrMonotonic(Parent&) {}
  void* Allocate(size_t size) { return resource_.allocate(size, 8); }

 private:
  std::pmr::monotonic_buffer_resource resource_;
};

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) {
  namespace bench = coppice::bench;
  // Otherwise glibc returns each phase's memory to the OS, and we would time its page faults.
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  if (apr_initialize() != APR_SUCCESS) return 1;
  bench::RegisterRegion<bench::AprPool>("apr");
  bench::Register("pools", "apr", bench::RunPools<bench::AprPools>);
  bench::RegisterHeap<bench::TallocContext>("talloc");
  bench::RegisterRegion<bench::TallocContext, bench::TallocPool>("talloc");
  bench::RegisterRegion<bench::LlvmBump>("llvm");
  bench::RegisterRegion<bench::PmrMonotonic>("pmr");
  return bench::RunWorker(argc, argv);
}
