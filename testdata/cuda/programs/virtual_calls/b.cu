#include "shape.cuh"

struct Ci : virtual Shape {
  double r;

  __device__ Ci(float r) : r(r) {}

  __device__ float area() const override;

  __device__ const char* name() const override { return "circle"; }
};

__device__ float Ci::area() const {
  __shared__ double c[9];
  c[threadIdx.x] = r;
  __syncthreads();
  return 3.14159265358979 * c[1] * sin(r);
}

__device__ Shape* make(int i) { return new Ci(i); }

// No kernel can call this, so it is kept for its address and its callee is not.
__device__ __noinline__ long helper(long x) { return x * x; }

__device__ long never_called(long a, long b, long c) { return helper(a) + b * c; }

__device__ long (*spare)(long, long, long) = never_called;
