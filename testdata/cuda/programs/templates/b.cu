#include "common.cuh"

template __global__ void k<float>(float*);
template __global__ void k<long>(long*);

__device__ double other(double* p) { return fold<double, 33>(p) / next() + counter<double>; }
