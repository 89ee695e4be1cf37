#include "runtime/memory/internal/symbolize.h"

#include "absl/debugging/symbolize.h"

namespace coppice::internal {

bool Symbolize(const void* address, std::span<char> name) {
  return absl::Symbolize(address, name.data(), static_cast<int>(name.size()));
}

}  // namespace coppice::internal
