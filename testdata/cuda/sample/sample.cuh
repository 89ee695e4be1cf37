extern __constant__ int weights[4];
extern __device__ int history[8];

extern "C" {
__device__ int Fibonacci(int n);
__device__ int FromDynamic(int i);
__device__ double Polynomial(double x);
__device__ int Stage(int x);
__device__ int Triple(int x);
}

template <class T>
__device__ __noinline__ T Twice(T x) {
  return x + x;
}
