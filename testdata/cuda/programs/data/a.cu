struct P {
  char c;
  double d;
  const char* s;
  int (*f)(int);
  int* q;
};

__device__ int inc(int);
extern __device__ int arr[8];
extern __constant__ float cf[16];
__managed__ int man = 4;
__managed__ double manz[3];
extern __managed__ int man2;
__device__ P table[2] = {{1, 2.0, "one", inc, arr + 2}, {2, 3.0, "two", nullptr, &arr[7]}};
__constant__ P ctable = {3, 4.0, "three", inc, arr};
__constant__ const float* cptr = cf + 3;
__device__ const float* gptr = cf + 1;
__constant__ char odd[3] = {1, 2, 3};
__constant__ int zeros[100];
static __constant__ long sc[2] = {1, 2};
__device__ __align__(256) char aligned[5];
__device__ const int ro[4] = {1, 2, 3, 4};
__device__ const float* id(const float*);

__global__ void k(int* p) {
  *p = table[*p].f(1) + ctable.f(2) + *cptr + *gptr + odd[*p] + odd[1] + zeros[5] + man + man2 +
       manz[1] + *id(cf + 2) + cf[*p] + cf[9] + aligned[2] + ro[*p] + sc[*p];
  const int t[6] = {4, 8, 15, 16, 23, 42};
  p[1] = t[p[2]];
}
