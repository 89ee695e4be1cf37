// An owning pointer to one object in an arena, for an object that ends before its arena does.
// It is the size of a plain pointer, may be dropped on any thread, and survives a merge.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_ARENA_PTR_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_ARENA_PTR_H_

#include <memory>
#include <type_traits>
#include <utility>

#include "runtime/memory/arena.h"

namespace coppice {
namespace internal {

// A pointer may gain const, or become one to a base class whose destructor is virtual. The traits
// short-circuit, since T may be incomplete.
template <class U, class T>
inline constexpr bool kDeletableAs = std::conjunction_v<
    std::is_convertible<U*, T*>,
    std::disjunction<std::is_same<const U, const T>, std::has_virtual_destructor<T>>>;

}  // namespace internal

template <class T>
struct ObjectDeleter {
  ObjectDeleter() = default;

  template <class U, std::enable_if_t<internal::kDeletableAs<U, T>, int> = 0>
  ObjectDeleter(ObjectDeleter<U> /*other*/) {}  // NOLINT(google-explicit-constructor)

  void operator()(T* object) const {
    const void* block = object;
    // A base may lie anywhere in the whole object. This cast works without RTTI.
    if constexpr (std::is_polymorphic_v<T>) block = dynamic_cast<const void*>(object);
    object->~T();
    Free(const_cast<void*>(block));
  }
};

template <class T>
using ArenaPtr = std::unique_ptr<T, ObjectDeleter<T>>;

// Unlike Arena::New, this leaves the destructor to the pointer: the arena never runs it.
template <class T, class... Args>
ArenaPtr<T> MakeArenaPtr(Arena* arena, Args&&... args) {
  static_assert(!std::is_array_v<T>, "use ArenaVector or Arena::NewArray");
  internal::PendingBlock block(arena->Allocate(sizeof(T), alignof(T)));
  T* object = internal::Construct<T>(block.get(), std::forward<Args>(args)...);
  block.Keep();
  return ArenaPtr<T>(object);
}

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_ARENA_PTR_H_
