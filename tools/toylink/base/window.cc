#include "tools/toylink/base/window.h"

#include <algorithm>
#include <bit>

#include "runtime/memory/context.h"

namespace coppice::toylink {
namespace {

constexpr size_t kMaxCopiedSize = 4 << 20;
constexpr int kMinChunkLog2 = 14;  // Copying less saves less than another system call costs.

}  // namespace

Window::Window(InputFile& file, Bytes range) : file_(file), range_(range) {
  if (file.descriptor >= 0 && range.size() <= kMaxCopiedSize) {
    copy_ = {static_cast<uint8_t*>(Allocate(range.size())), range.size()};
    chunk_log2_ = std::max<int>(kMinChunkLog2, std::bit_width(range.size() / 64));
  }
  current_ = this;
}

Window::~Window() {
  current_ = previous_;
  if (copy_.empty()) file_.owner->DoneWith(file_, range_.size());
  Free(copy_.data());
}

void Window::Fill(uint64_t chunks) {
  while (chunks != 0) {
    const size_t first = std::countr_zero(chunks);
    const size_t count = std::countr_one(chunks >> first);
    const size_t offset = first << chunk_log2_;
    file_.CopyOut(range_.subspan(offset, std::min(count << chunk_log2_, range_.size() - offset)),
                  &copy_[offset]);
    const uint64_t run = (uint64_t{2} << (first + count - 1)) - (uint64_t{1} << first);
    loaded_ |= run;
    chunks &= ~run;
  }
}

}  // namespace coppice::toylink
