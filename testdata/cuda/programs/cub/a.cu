#include <cub/block/block_histogram.cuh>
#include <cub/block/block_load.cuh>
#include <cub/block/block_radix_sort.cuh>
#include <cub/block/block_reduce.cuh>
#include <cub/block/block_scan.cuh>
#include <cub/block/block_store.cuh>
__device__ float total(float);

__global__ void __launch_bounds__(128) sort(int* p) {
  using L = cub::BlockLoad<int, 128, 4, cub::BLOCK_LOAD_TRANSPOSE>;
  using S = cub::BlockRadixSort<int, 128, 4>;

  __shared__ union {
    L::TempStorage l;
    S::TempStorage s;
  } t;

  int v[4];
  L(t.l).Load(p, v);
  __syncthreads();
  S(t.s).Sort(v);
  cub::StoreDirectBlocked(threadIdx.x, p, v);
}

__global__ void scan(float* p) {
  using S = cub::BlockScan<float, 128>;
  __shared__ S::TempStorage t;
  float v = total(p[threadIdx.x]);
  S(t).ExclusiveSum(v, v);
  p[threadIdx.x] = v;
}

__global__ void hist(unsigned char* p, unsigned* o) {
  using H = cub::BlockHistogram<unsigned char, 128, 4, 256>;
  __shared__ H::TempStorage t;
  __shared__ unsigned h[256];
  unsigned char v[4] = {p[0], p[1], p[2], p[threadIdx.x]};
  H(t).Histogram(v, h);
  o[threadIdx.x] = h[threadIdx.x] + total(1);
}
