// The workloads on Coppice's arenas.

#include "runtime/benchmarks/workers/suites.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

namespace coppice::bench {
namespace {

// The wrappers are inlined, as the peers' are, so that the workload calls the library directly.

template <Checks kChecks>
class ArenaHeap {
 public:
  [[gnu::always_inline]] void* Allocate(size_t size) { return arena_->Allocate(size); }
  static void* Reallocate(void* block, size_t size) { return coppice::Reallocate(block, size); }
  [[gnu::always_inline]] static void Free(void* block) { coppice::Free(block); }

 private:
  UniqueArena arena_ = MakeArena("heap", nullptr, {.checks = kChecks});
};

struct ParentArena {
  UniqueArena arena = MakeArena("parent");
};

class ArenaRegion {
 public:
  using Parent = ParentArena;
  explicit ArenaRegion(Parent& parent) : arena_(MakeArena("child", parent.arena.get())) {}
  [[gnu::always_inline]] void* Allocate(size_t size) { return arena_->Allocate(size); }
  [[gnu::always_inline]] static void Free(void* block) { coppice::Free(block); }

 private:
  UniqueArena arena_;
};

struct ArenaPools {
  using Pool = Arena;
  static Arena* CreateTop() { return Arena::Create("top"); }
  static Arena* Create(Arena* parent) { return Arena::Create("pool", parent); }
  static void Clear(Arena* arena) { arena->Reset(); }
  static void Destroy(Arena* arena) { arena->Destroy(); }
  [[gnu::always_inline]] static void* Allocate(Arena* arena, size_t size) {
    return arena->Allocate(size);
  }
};

// A MemSpace in a child of its own, so that its pages leave the arena tree each round too.
class MemSpaceRegion {
 public:
  using Parent = ParentArena;
  explicit MemSpaceRegion(Parent& parent) : owner_(MakeArena("child", parent.arena.get())) {}
  [[gnu::always_inline]] void* Allocate(size_t size) { return space_.Allocate(size); }

 private:
  UniqueArena owner_;
  MemSpace space_{owner_.get()};
};

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) {
  namespace bench = coppice::bench;
  using Unchecked = bench::ArenaHeap<coppice::Checks::kNone>;
  using Hardened = bench::ArenaHeap<coppice::Checks::kHardened>;
  using Debug = bench::ArenaHeap<coppice::Checks::kDebug>;
  bench::RegisterHeap<Unchecked>("arena");
  bench::RegisterSharedHeap<Unchecked>("arena");
  bench::RegisterManyHeaps<Unchecked>("arena");
  bench::RegisterRegion<bench::ArenaRegion>("arena");
  bench::Register("pools", "arena", bench::RunPools<bench::ArenaPools>);
  bench::Register("phase", "memspace", bench::RunPhase<bench::MemSpaceRegion>);
  bench::Register("churn", "hardened", bench::RunChurn<Hardened, bench::kSmallChurn>);
  constexpr bench::ChurnShape kShortChurn = {4096, 16, 512, 200'000};
  bench::Register("churn-short", "arena", bench::RunChurn<Unchecked, kShortChurn>);
  bench::Register("churn-short", "debug", bench::RunChurn<Debug, kShortChurn>);
  return bench::RunWorker(argc, argv);
}
