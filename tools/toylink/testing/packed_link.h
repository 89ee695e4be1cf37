// A whole link as one run of bytes, which is what a fuzzer works on.
//
// The first three bytes choose flags, a bit each. The rest is files with kNextFile between them,
// which are linked under the names 0.o, 1.o and so on, whatever they hold.

#ifndef COPPICE_TOOLS_TOYLINK_TESTING_PACKED_LINK_H_
#define COPPICE_TOOLS_TOYLINK_TESTING_PACKED_LINK_H_

#include <span>
#include <string>
#include <string_view>

namespace coppice::toylink {

inline constexpr size_t kFlagBytes = 3;
inline constexpr std::string_view kNextFile = "<next file>";

struct Outcome {
  int status;
  std::string messages;
};

// Links in a temporary folder, which is the current one meanwhile. Aborts unless the link
// either worked, or printed an error and left the earlier output alone; and unless it left no
// arena, block, descriptor or file behind.
Outcome RunPackedLink(std::string_view packed, std::span<const char* const> more_flags = {});

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_TESTING_PACKED_LINK_H_
