#include <cub/block/block_reduce.cuh>
#include <cub/warp/warp_scan.cuh>

__device__ float total(float x) {
  using R = cub::BlockReduce<float, 128>;
  __shared__ R::TempStorage t;
  __shared__ cub::WarpScan<float>::TempStorage w[4];
  cub::WarpScan<float>(w[threadIdx.x / 32]).InclusiveSum(x, x);
  return R(t).Sum(x);
}

__global__ void red(float* p) { *p = total(p[threadIdx.x]); }
