#include <cooperative_groups.h>
#include <cooperative_groups/reduce.h>
namespace cg = cooperative_groups;

__device__ int bsum(cg::thread_group g, int* t, int v) {
  int l = g.thread_rank();
  for (int i = g.size() / 2; i > 0; i /= 2) {
    t[l] = v;
    g.sync();
    if (l < i) v += t[l + i];
    g.sync();
  }
  return v;
}

__device__ float wsum(float x) {
  auto b = cg::this_thread_block();
  auto t = cg::tiled_partition<32>(b);
  cg::this_grid().sync();
  return cg::reduce(t, x, cg::plus<float>()) + t.shfl_down(x, 1) + t.ballot(x > 0) +
         t.match_any(int(x)) + cg::reduce(cg::tiled_partition<64>(b), x, cg::plus<float>());
}
