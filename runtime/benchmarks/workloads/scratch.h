#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_SCRATCH_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_SCRATCH_H_

// C headers only: the musl worker includes this, and musl has no C++ library.
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

namespace coppice::bench {

// Zeroed storage for a workload's own tables, kept out of the allocator under test. It runs no
// constructors or destructors.
template <class T>
class Scratch {
 public:
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
  explicit Scratch(size_t count) : bytes_((count + 1) * sizeof(T)) {
    void* memory =
        mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) {
      perror("mmap");
      abort();
    }
    items_ = static_cast<T*>(memory);
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { munmap(items_, bytes_); }

  T* data() const { return items_; }
  T& operator[](size_t index) const { return items_[index]; }

 private:
  size_t bytes_;
  T* items_;
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_SCRATCH_H_
