// Compares and hashes strings of any type as text, so that a search makes no key.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_TEXT_KEYS_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_TEXT_KEYS_H_

#include <cstddef>
#include <functional>
#include <string_view>
#include <type_traits>

namespace coppice::internal {

template <class Text>
std::string_view ViewOf(const Text& text) {
  if constexpr (std::is_convertible_v<const Text&, std::string_view>) {
    return text;
  } else {
    return {text.data(), text.size()};  // abseil's view may be a type of its own.
  }
}

// Calls `Function` with views. The default arguments serve a braced list.
template <class Key, class Function>
struct OnText {
  using is_transparent = void;

  template <class Text = Key>
  size_t operator()(const Text& text) const {
    return Function()(ViewOf(text));
  }
  template <class Left = Key, class Right = Key>
  bool operator()(const Left& left, const Right& right) const {
    return Function()(ViewOf(left), ViewOf(right));
  }
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_INTERNAL_TEXT_KEYS_H_
