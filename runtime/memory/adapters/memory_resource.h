// std::pmr::memory_resource over an Arena and over a MemSpace. A resource holds no memory itself.
// It must outlive its containers, and they must be destroyed before its source is, or not at all.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_MEMORY_RESOURCE_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_MEMORY_RESOURCE_H_

#include <cstddef>
#include <memory_resource>

#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

namespace coppice {
namespace internal {

template <class Source>
class Resource final : public std::pmr::memory_resource {
 public:
  explicit Resource(Source* source) : source_(source) {}

  Source* source() const { return source_.get(); }

 private:
  void* do_allocate(size_t size, size_t alignment) override {
    return source()->Allocate(size, alignment);
  }

  void do_deallocate(void* block, size_t /*size*/, size_t /*alignment*/) override {
    SourceRef<Source>::Deallocate(block);
  }

  // Identity, as for the standard resources: looking into `other` would take RTTI.
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  SourceRef<Source> source_;
};

}  // namespace internal

// Any thread may use it.
using ArenaResource = internal::Resource<Arena>;

// For one thread at a time. It frees nothing.
using MemSpaceResource = internal::Resource<MemSpace>;

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_MEMORY_RESOURCE_H_
