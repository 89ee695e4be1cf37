// An arena's path, by which the heap profile knows it even after it has ended.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_ARENA_PATH_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_ARENA_PATH_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <string_view>

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

// The names from the root down, with slashes between. A long path loses its end, so that it still
// begins with its ancestors'. It does not allocate.
class ArenaPath {
 public:
  explicit ArenaPath(const ArenaState& arena) {
    size_t end = 0;
    for (const ArenaState* at = &arena; at != nullptr; at = at->parent) end += at->name.size() + 1;
    length_ = std::min(end - 1, text_.size());
    std::fill_n(text_.data(), length_, '/');
    for (const ArenaState* at = &arena; at != nullptr; at = at->parent) {
      end -= at->name.size() + 1;
      if (end < length_) at->name.copy(&text_[end], length_ - end);
    }
  }

  std::string_view text() const { return {text_.data(), length_}; }

 private:
  std::array<char, 1024> text_;
  size_t length_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_ARENA_PATH_H_
