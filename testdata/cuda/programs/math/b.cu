__device__ double d(double x) {
  return sin(x) + cos(x) / tan(x) + exp(x) + log(x) + j0(x) + cbrt(x) + rsqrt(x) + fmod(x, 3.3) +
         pow(x, 1.7);
}

__device__ float f(float x) {
  return tanf(x) + powf(x, x) + lgammaf(x) + sqrtf(x) + 1 / x + __fdiv_rz(x, 3) + __ddiv_ru(x, 7.1);
}

__device__ long long l(long long a, long long b) {
  return a / b + a % (b + 1) + (unsigned long long)a / (b + 3);
}
