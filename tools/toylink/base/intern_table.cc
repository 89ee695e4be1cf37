#include "tools/toylink/base/intern_table.h"

#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"

namespace coppice::toylink {

uint64_t HashText(std::string_view text, uint64_t salt) {
  // Where abseil has a string_view of its own, it leaves the standard one to a slower hash.
  return absl::HashOf(absl::string_view(text.data(), text.size()), salt);
}

}  // namespace coppice::toylink
