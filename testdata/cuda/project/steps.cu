__constant__ int strides[4] = {1, 2, 3, 4};

__device__ __noinline__ int Step(int x) { return x + strides[x & 3]; }

__global__ void Child(int* out) {
  __shared__ int tile[32];
  tile[threadIdx.x] = Step(threadIdx.x);
  __syncthreads();
  atomicAdd(out, tile[31 - threadIdx.x]);
}
