template <class T, int N>
__device__ __noinline__ T fold(const T* p) {
  __shared__ T s[N];
  s[threadIdx.x % N] = p[threadIdx.x];
  __syncthreads();
  T r = 0;
  for (int i = 0; i < N; ++i) r += s[i];
  return r;
}
template <class T>
__device__ T counter = T(3);
template <class T>
__constant__ T coeff[4] = {1, 2, 3, 4};

template <class T>
__global__ void k(T* p) {
  p[0] = fold<T, 33>(p) + fold<T, 7>(p) + counter<T> + coeff<T>[threadIdx.x & 3] + coeff<T>[1];
}

inline __device__ __noinline__ int next() {
  static int n = 5;
  static const char* s = "abc";
  return atomicAdd(&n, 1) + s[n & 1];
}
