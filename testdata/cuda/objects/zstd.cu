// The host names some of these kernels, each kind in its own way.

__device__ int Scale(int x);
extern __device__ int bias;

extern "C" __global__ void named(int* out) { *out = Scale(*out) + bias; }
extern "C" __global__ void named_not(int* out) { *out = 1; }
static __global__ void Internal(int* out) { *out = 2; }
static __global__ void InternalUnnamed(int* out) { *out = 3; }

template <class T>
__global__ void Generic(T* out) {
  *out = 4;
}

int main() {
  named<<<1, 1>>>(nullptr);
  Internal<<<1, 1>>>(nullptr);
  Generic<int><<<1, 1>>>(nullptr);
}
