// Hands a container's allocator to its elements. Unlike the standard's uses-allocator construction
// it works in C++17, and accepts a type that names an allocator but has no constructor that takes
// one.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_ELEMENT_ARGUMENTS_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_ELEMENT_ARGUMENTS_H_

#include <memory>
#include <tuple>
#include <type_traits>
#include <utility>

namespace coppice::internal {

template <class T>
inline constexpr bool kIsPair = false;
template <class First, class Second>
inline constexpr bool kIsPair<std::pair<First, Second>> = true;

// A value type such as nlohmann's JSON converts from an allocator, and from and to nearly anything
// else, so its constructors would seem to take one.
template <class T, class Allocator>
using TakesAnything = std::conjunction<std::is_convertible<const Allocator&, T>,
                                       std::is_constructible<T, const T&, const T&>>;

// Whether an element, or either half of a map's entry, is itself a container with this allocator.
template <class T, class Allocator>
inline constexpr bool kTakesAllocator =
    std::conjunction_v<std::uses_allocator<T, Allocator>,
                       std::negation<TakesAnything<T, Allocator>>>;

template <class First, class Second, class Allocator>
inline constexpr bool kTakesAllocator<std::pair<First, Second>, Allocator> =
    kTakesAllocator<std::remove_cv_t<First>, Allocator> ||
    kTakesAllocator<std::remove_cv_t<Second>, Allocator>;

// Returns references to the arguments for T's constructor, with the allocator where T takes it.
template <class T, class Allocator, class... Args>
auto ElementArguments(const Allocator& allocator, Args&&... args);

// One overload for each constructor of std::pair.
template <class Pair, class Allocator>
struct PairArguments {
  template <class Half, class Tuple>
  auto ForHalf(Tuple&& arguments) const {
    const auto add_allocator = [this](auto&&... args) {
      return ElementArguments<std::remove_cv_t<Half>>(allocator,
                                                      std::forward<decltype(args)>(args)...);
    };
    return std::apply(add_allocator, std::forward<Tuple>(arguments));
  }

  template <class First, class Second>
  auto operator()(std::piecewise_construct_t tag, First&& first, Second&& second) const {
    return std::make_tuple(tag, ForHalf<typename Pair::first_type>(std::forward<First>(first)),
                           ForHalf<typename Pair::second_type>(std::forward<Second>(second)));
  }

  auto operator()() const {
    return (*this)(std::piecewise_construct, std::tuple<>(), std::tuple<>());
  }

  template <class First, class Second>
  auto operator()(First&& first, Second&& second) const {
    return (*this)(std::piecewise_construct, std::forward_as_tuple(std::forward<First>(first)),
                   std::forward_as_tuple(std::forward<Second>(second)));
  }

  template <class First, class Second>
  auto operator()(const std::pair<First, Second>& other) const {
    return (*this)(other.first, other.second);
  }

  template <class First, class Second>
  auto operator()(std::pair<First, Second>&& other) const {
    return (*this)(std::forward<First>(other.first), std::forward<Second>(other.second));
  }

  const Allocator& allocator;
};

template <class T, class Allocator, class... Args>
auto ElementArguments(const Allocator& allocator, Args&&... args) {
  using Named = std::bool_constant<kTakesAllocator<T, Allocator>>;
  using Leading = std::is_constructible<T, std::allocator_arg_t, const Allocator&, Args...>;
  using Trailing = std::is_constructible<T, Args..., const Allocator&>;
  using InHalves = std::is_invocable<PairArguments<T, Allocator>, Args...>;
  if constexpr (std::conjunction_v<Named, std::bool_constant<kIsPair<T>>, InHalves>) {
    return PairArguments<T, Allocator>{allocator}(std::forward<Args>(args)...);
  } else if constexpr (std::conjunction_v<Named, Leading>) {
    return std::forward_as_tuple(std::allocator_arg, allocator, std::forward<Args>(args)...);
  } else if constexpr (std::conjunction_v<Named, Trailing>) {
    return std::forward_as_tuple(std::forward<Args>(args)..., allocator);
  } else {
    return std::forward_as_tuple(std::forward<Args>(args)...);
  }
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_ELEMENT_ARGUMENTS_H_
