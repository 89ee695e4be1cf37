__device__ int arr[8] = {1};
__constant__ float cf[16] = {1, 2};
__managed__ int man2;
static __constant__ long sc[2] = {3, 4};

__device__ int inc(int x) { return x + sc[x]; }

__device__ const float* id(const float* p) { return p; }

// Needs the size of the constant bank.
__device__ __noinline__ bool in_constant_memory(const void* p) { return __isConstant(p); }

__global__ void classify(const void** p, bool* out) { *out = in_constant_memory(*p); }
