__constant__ int factors[2] = {3, 5};

__device__ int Scale(int x) { return x * factors[x & 1]; }
