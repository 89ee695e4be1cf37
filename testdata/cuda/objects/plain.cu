__device__ int bias = 7;

extern "C" __global__ void unnamed(int* out) { *out = bias; }
