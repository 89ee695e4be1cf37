#include "runtime/malloc/capture.h"

#include <utility>

#include "runtime/malloc/internal/blocks.h"

namespace coppice {

MallocCapture::MallocCapture() noexcept
    : was_capturing_(std::exchange(internal::capturing_malloc, true)) {}

MallocCapture::MallocCapture(Arena* arena) noexcept
    : scope_(arena), was_capturing_(std::exchange(internal::capturing_malloc, true)) {}

MallocCapture::~MallocCapture() { internal::capturing_malloc = was_capturing_; }

}  // namespace coppice
