// With b.cu, each kind of thing that debug information refers to.

template <class T>
__device__ __noinline__ T Twice(T x) {
  return x + x;
}

__device__ __forceinline__ int Inlined(int x) { return x * x; }

extern "C" {

__device__ int Stage(int x);
extern __constant__ int weights[4];
extern __shared__ int rest[];
__shared__ int never_used[3];

__global__ void first(int* out) {
  __shared__ int own[20];
  own[threadIdx.x] = Inlined(*out);
  *out = Stage(own[1]) + rest[*out] + weights[1];
}

__global__ void second(int* out) { *out = Stage(Twice(*out)) + rest[*out]; }
}
