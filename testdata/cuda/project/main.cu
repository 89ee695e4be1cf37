// Launches a kernel of the static library from device code. It starts without a GPU too.

#include <stdio.h>

__device__ int Step(int x);
__global__ void Child(int* out);

__managed__ int result;

__global__ void Parent(int* out) {
  *out = Step(*out);
  Child<<<1, 32>>>(out);
}

int main() {
  int count = 0;
  if (cudaGetDeviceCount(&count) == cudaSuccess && count > 0) {
    Parent<<<1, 1>>>(&result);
    cudaDeviceSynchronize();
  }
  puts("started");
}
