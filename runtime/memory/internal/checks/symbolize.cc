#include "runtime/memory/internal/checks/symbolize.h"

#include <mutex>

#include "absl/debugging/symbolize.h"
#include "runtime/memory/internal/checks/stack_depot.h"

namespace coppice::internal {

bool Symbolize(const void* address, std::span<char> name) {
  // One at a time: all then share abseil's one cache, in an order that ThreadSanitizer can see.
  std::lock_guard guard(SymbolizerLock());
  return absl::Symbolize(address, name.data(), static_cast<int>(name.size()));
}

}  // namespace coppice::internal
