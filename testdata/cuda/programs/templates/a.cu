#include "common.cuh"

template __global__ void k<float>(float*);
template __global__ void k<char>(char*);
template __global__ void k<double>(double*);
__device__ double other(double*);

__global__ void ka(double* p) { p[0] = other(p) + next(); }
