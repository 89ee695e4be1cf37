// With library.cu, a small program that needs most of what a device linker does.

#include "sample.cuh"

__constant__ char flags[3] = {1, 2, 3};
__device__ int* cursor = &history[2];
__device__ int (*hook)(int) = Triple;

extern "C" __global__ void plain(int* out) { *out = weights[1] + flags[*out]; }

extern "C" __global__ void staged(int* out) {
  __shared__ char own[5];
  own[threadIdx.x] = *out;
  *out = Stage(*out) + own[1] + Twice<int>(*cursor);
}

extern "C" __global__ void dynamic(int* out) { *out = Stage(*out) + FromDynamic(*out); }

extern "C" __global__ void indirect(int* out) { *out = hook(*out); }

extern "C" __global__ void recursive(int* out) { *out = Fibonacci(*out); }

extern "C" __global__ void precise(double* out) { *out = Polynomial(*out); }
