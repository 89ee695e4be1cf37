template <class T>
__device__ __noinline__ T Twice(T x) {
  return x + x;
}

extern "C" {

__constant__ int weights[4] = {1, 2, 3, 4};
__device__ int calls;

__device__ int Stage(int x) {
  __shared__ short tile[9];
  tile[threadIdx.x] = ++calls;
  return Twice<int>(tile[x]);
}

__device__ double Dead(int x) {
  __shared__ double scratch[5];
  return scratch[x] * 1.2345678901;
}
}
