struct Shape {
  __device__ virtual float area() const = 0;

  __device__ virtual ~Shape() {}

  __device__ virtual const char* name() const { return "shape"; }
};
