// Standard allocators over an Arena and over a MemSpace.
//
//  - A container keeps the source that it was constructed with. Assigning to it from a container
//    with another source copies or moves the elements. Swapping exchanges the sources too.
//  - A copy stays in its original's source, unless its constructor is given another.
//  - Elements that take the same kind of allocator get their container's.
//
// A container must be destroyed before its source is, or not at all. If its arena merges, it goes
// on in the arena that took the blocks.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_STL_ALLOCATOR_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_STL_ALLOCATOR_H_

#include <cstddef>
#include <functional>
#include <memory>
#include <new>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "runtime/memory/adapters/internal/element_arguments.h"
#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/adapters/internal/text_keys.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/mem_space.h"

namespace coppice {
namespace internal {

template <class T, class Source>
class StlAllocator {
 public:
  using value_type = T;
  using propagate_on_container_swap = std::true_type;

  template <class S = Source, std::enable_if_t<std::is_same_v<S, Arena>, int> = 0>
  StlAllocator() : source_(CurrentArena()) {}

  // Implicit, so that a container can be constructed straight from its source.
  StlAllocator(Source* source) : source_(source) {}  // NOLINT(google-explicit-constructor)

  template <class U>
  StlAllocator(const StlAllocator<U, Source>& other)  // NOLINT(google-explicit-constructor)
      : source_(other.source()) {}

  T* allocate(size_t count) {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): T may well be a pointer.
    return static_cast<T*>(source()->Allocate(SaturatedProduct(count, sizeof(T)), alignof(T)));
  }

  void deallocate(T* block, size_t /*count*/) { SourceRef<Source>::Deallocate(block); }

  template <class U, class... Args, class Element = std::remove_cv_t<U>>
  std::enable_if_t<kTakesAllocator<Element, StlAllocator>> construct(U* place, Args&&... args) {
    void* memory = const_cast<Element*>(place);
    const auto make = [memory](auto&&... all) {
      ::new (memory) Element(std::forward<decltype(all)>(all)...);
    };
    std::apply(make, ElementArguments<Element>(*this, std::forward<Args>(args)...));
  }

  Source* source() const { return source_.get(); }

  template <class U>
  bool operator==(const StlAllocator<U, Source>& other) const {
    return source() == other.source();
  }
  template <class U>
  bool operator!=(const StlAllocator<U, Source>& other) const {
    return source() != other.source();
  }

 private:
  SourceRef<Source> source_;
};

template <class Source>
using StringIn = std::basic_string<char, std::char_traits<char>, StlAllocator<char, Source>>;

}  // namespace internal

// Allocates in the given arena, or by default in the one that is current at its construction.
template <class T>
using ArenaAllocator = internal::StlAllocator<T, Arena>;

// Allocates in the given MemSpace and frees nothing, so reserve before filling a container.
template <class T>
using MemSpaceAllocator = internal::StlAllocator<T, MemSpace>;

template <class T>
using ArenaVector = std::vector<T, ArenaAllocator<T>>;

// A map or set keyed by it can be searched with a string of any type, or a view.
using ArenaString = internal::StringIn<Arena>;

}  // namespace coppice

template <class Source>
struct std::less<coppice::internal::StringIn<Source>>
    : coppice::internal::OnText<coppice::internal::StringIn<Source>, std::less<>> {};

template <class Source>
struct std::equal_to<coppice::internal::StringIn<Source>>
    : coppice::internal::OnText<coppice::internal::StringIn<Source>, std::equal_to<>> {};

template <class Source>
struct std::hash<coppice::internal::StringIn<Source>>
    : coppice::internal::OnText<coppice::internal::StringIn<Source>, std::hash<std::string_view>> {
};

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_STL_ALLOCATOR_H_
