// glibc's functions for tuning and inspecting its malloc. They speak of all arenas together.

#include <malloc.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdio>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/heaps/remote_free.h"
#include "runtime/memory/internal/public_views.h"

namespace coppice::internal {
namespace {

struct HeapTotals {
  size_t held = 0;
  size_t in_use = 0;
};

// It allocates nothing, so that asking does not change the answer.
HeapTotals MeasureHeap() {
  InitializeProcess();
  HeapTotals totals;
  WorldLock lock;
  DrainAll();
  WalkTree(root_arena, [&](ArenaState& arena, size_t /*depth*/) {
    Usage usage;
    ForEachShard(arena, [&](Shard& shard) { MeasureShard(shard, usage); });
    const ArenaStats stats = PublicStats(arena, usage);
    totals.held += stats.allocated;
    totals.in_use += stats.in_use;
  });
  return totals;
}

template <typename Info, typename Field = decltype(Info::arena)>
Info Describe(size_t most) {
  const auto [held, in_use] = MeasureHeap();
  Info info{};
  info.arena = static_cast<Field>(std::min(held, most));
  info.uordblks = static_cast<Field>(std::min(in_use, most));
  info.fordblks = static_cast<Field>(std::min(held - in_use, most));
  return info;
}

}  // namespace
}  // namespace coppice::internal

using coppice::internal::Describe;
using coppice::internal::MeasureHeap;
using coppice::internal::ProcessPeak;

extern "C" {

// Its settings describe glibc's heap. Programs check for success, which glibc too reports for a
// setting that it does not know.
int mallopt(int /*setting*/, int /*value*/) noexcept { return 1; }
int __libc_mallopt(int /*setting*/, int /*value*/) noexcept { return 1; }

struct mallinfo mallinfo() noexcept {
  return Describe<struct mallinfo>(INT_MAX);
}
struct mallinfo __libc_mallinfo() noexcept {
  return Describe<struct mallinfo>(INT_MAX);
}

#if __GLIBC_PREREQ(2, 33)
struct mallinfo2 mallinfo2() noexcept {
  return Describe<struct mallinfo2>(SIZE_MAX);
}
#endif

// These two keep glibc's layouts, for the scripts that read them.

void malloc_stats() noexcept {
  const auto [held, in_use] = MeasureHeap();
  for (const char* heading : {"Arena 0", "Total (incl. mmap)"}) {
    fprintf(stderr, "%s:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n", heading, held,
            in_use);
  }
  fprintf(stderr, "max mmap regions = %10d\nmax mmap bytes   = %10d\n", 0, 0);
}

int malloc_info(int options, FILE* stream) noexcept {
  if (options != 0) {
    errno = EINVAL;
    return -1;
  }
  const auto [held, in_use] = MeasureHeap();
  const int written = fprintf(stream,
                              "<malloc version=\"1\">\n"
                              "<total type=\"fast\" count=\"0\" size=\"0\"/>\n"
                              "<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
                              "<total type=\"mmap\" count=\"0\" size=\"0\"/>\n"
                              "<system type=\"current\" size=\"%zu\"/>\n"
                              "<system type=\"max\" size=\"%zu\"/>\n"
                              "</malloc>\n",
                              held - in_use, held, std::max(held, ProcessPeak()));
  return written < 0 ? -1 : 0;
}

}  // extern "C"
