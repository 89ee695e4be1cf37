#include <cooperative_groups.h>
#include <cooperative_groups/memcpy_async.h>
#include <cooperative_groups/reduce.h>
#include <cooperative_groups/scan.h>
namespace cg = cooperative_groups;
__device__ int bsum(cg::thread_group g, int* t, int v);
__device__ float wsum(float);

__global__ void k1(int* p) {
  extern __shared__ int t[];
  auto b = cg::this_thread_block();
  p[0] = bsum(b, t, p[b.thread_rank()]) + bsum(cg::tiled_partition(b, 8), t, 1);
}

__global__ void k2(float* p) {
  auto g = cg::this_grid();
  p[g.thread_rank()] = wsum(p[1]);
  g.sync();
  p[0] += p[7];
}

__global__ void k3(int* p) {
  auto c = cg::coalesced_threads();
  auto l = cg::labeled_partition(c, p[threadIdx.x]);
  p[1] = cg::inclusive_scan(l, p[2]) +
         cg::reduce(cg::binary_partition(c, p[3] > 0), p[4], cg::greater<int>());
}

__global__ void k4(int* p) {
  __shared__ int s[256];
  auto b = cg::this_thread_block();
  cg::memcpy_async(b, s, p, sizeof s);
  cg::wait(b);
  p[threadIdx.x] = s[255 - threadIdx.x];
}

__global__ void k5(int* p) {
  __shared__ cg::block_tile_memory<256> m;
  auto b = cg::this_thread_block(m);
  auto t = cg::tiled_partition<128>(b);
  p[0] = cg::reduce(t, p[threadIdx.x], cg::plus<int>());
  t.sync();
}
