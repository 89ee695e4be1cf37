#include <stdio.h>

#include "sample.cuh"

__constant__ int weights[4] = {10, 20, 30, 40};
__device__ int history[8];

extern "C" {

__device__ int Fibonacci(int n) { return n < 2 ? n : Fibonacci(n - 1) * Fibonacci(n - 2); }

__device__ int FromDynamic(int i) {
  extern __shared__ int rest[];
  return rest[i];
}

__device__ double Polynomial(double x) { return (x * 1.2345678901 + 2.3456789012) * x; }

__device__ int Stage(int x) {
  __shared__ int tile[9];
  volatile int frame[16];
  frame[x] = tile[threadIdx.x] = x;
  asm volatile("bar.sync 3;" ::: "memory");
  return Twice<int>(tile[1] + frame[2]);
}

__device__ int Triple(int x) { return printf("tripling\n") + 3 * x; }

__device__ int Nowhere(int x);
__device__ int Unused(int x) { return Nowhere(x) + 1; }
}
