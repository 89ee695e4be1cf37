// Shorthands for records that stay in the current arena until it ends.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_ALLOCATION_H_
#define COPPICE_TOOLS_TOYLINK_BASE_ALLOCATION_H_

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice::toylink {

template <class T, class... Args>
T* New(Args&&... args) {
  return CurrentArena()->New<T>(std::forward<Args>(args)...);
}

// `count` value-initialized elements.
template <class T>
std::span<T> NewSpan(size_t count) {
  if (count == 0) return {};
  return {CurrentArena()->NewArray<T>(count), count};
}

// An exactly sized copy of a contiguous container.
template <class Container, class T = typename Container::value_type>
std::span<T> CopySpan(const Container& values) {
  static_assert(std::is_trivially_destructible_v<T>);
  if (values.empty()) return {};
  T* copy = static_cast<T*>(Allocate(std::span(values).size_bytes(), alignof(T)));
  std::uninitialized_copy(values.begin(), values.end(), copy);
  return {copy, values.size()};
}

// The copy is followed by a NUL.
inline std::string_view CopyText(std::string_view text) { return {CopyString(text), text.size()}; }

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_ALLOCATION_H_
