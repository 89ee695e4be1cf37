#include <stdio.h>

#include "shape.cuh"

struct Named {
  int id;

  __device__ virtual int tag(int x) { return id + x; }
};

struct Sq : Shape, Named {
  float s;

  __device__ Sq(float s) : s(s) {}

  __device__ float area() const override { return s * s; }

  __device__ int tag(int x) override { return x / id; }
};

__device__ Shape* make(int);

__global__ void k(float* p, Named* n) {
  Shape* s = p[0] > 0 ? make(p[1]) : new Sq(p[2]);
  p[0] = s->area() + n->tag(2);
  printf("%s\n", s->name());
  delete s;
}

__global__ void k2(Shape** s, float* p) { *p = s[threadIdx.x]->area(); }
