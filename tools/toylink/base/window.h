// One thread's private copy of one object's bytes, filled as they are asked for.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_WINDOW_H_
#define COPPICE_TOOLS_TOYLINK_BASE_WINDOW_H_

#include <cstddef>
#include <cstdint>

#include "tools/toylink/base/bytes.h"
#include "tools/toylink/base/input_files.h"

namespace coppice::toylink {

// While a window is open, its thread's calls of Fetch are served from it. What they return dies
// with the window. The buffer comes from the current arena.
class Window {
 public:
  Window(InputFile& file, Bytes range);
  Window(const Window&) = delete;
  Window& operator=(const Window&) = delete;
  ~Window();

  // Returns the same bytes as `view`: their copy if the thread's window covers them, or else
  // `view`.
  static Bytes Fetch(Bytes view) {
    Window* window = current_;
    if (window == nullptr || view.empty()) return view;
    const size_t offset = reinterpret_cast<uintptr_t>(view.data()) -
                          reinterpret_cast<uintptr_t>(window->range_.data());
    if (!Fits(offset, view.size(), window->copy_.size())) return view;
    const size_t first = offset >> window->chunk_log2_;
    const size_t last = (offset + view.size() - 1) >> window->chunk_log2_;
    const uint64_t chunks = (uint64_t{2} << last) - (uint64_t{1} << first);
    if ((chunks & ~window->loaded_) != 0) [[unlikely]]
      window->Fill(chunks & ~window->loaded_);
    return window->copy_.subspan(offset, view.size());
  }

 private:
  void Fill(uint64_t chunks);

  static inline thread_local Window* current_ = nullptr;

  InputFile& file_;
  const Bytes range_;
  Window* const previous_ = current_;
  MutableBytes copy_;    // Empty if the range is served from the mapping.
  int chunk_log2_ = 0;   // The range is cut into at most 64 chunks,
  uint64_t loaded_ = 0;  // and these have been read.
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_WINDOW_H_
