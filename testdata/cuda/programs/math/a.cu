__device__ double d(double);
__device__ float f(float);
__device__ long long l(long long, long long);

__global__ void k(double* p) {
  p[0] = d(p[1]) + pow(p[2], p[3]) + tgamma(p[4]) + f(p[5]) + p[6] / p[7] + sqrt(p[8]);
}

__global__ void k2(float* p) {
  p[0] = f(p[1]) + sinf(p[2]) + p[3] / p[4] + erfcinvf(p[5]) + l(p[6], p[7]);
}

__global__ void k3(long long* p) {
  p[0] = l(p[1], p[2]) / p[3];
  __int128 a = ((__int128*)p)[3];
  p[1] = a / p[4];
  p[2] = (double)a;
}

__global__ void k4(double* p) { p[0] = cos(p[1]) + exp(p[2]) + log1p(p[3]); }
