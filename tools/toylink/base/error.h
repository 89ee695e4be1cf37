// How a link stops: code that meets bad input throws a LinkError, and the driver prints it.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_ERROR_H_
#define COPPICE_TOOLS_TOYLINK_BASE_ERROR_H_

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_format.h"

namespace coppice::toylink {

// Lives outside the arenas, so that it can say that they are full.
struct LinkError {
  std::vector<std::string> messages;
};

[[noreturn]] void ThrowLinkError(std::string message);

template <class... Args>
[[noreturn, gnu::cold, gnu::noinline]] void Fail(const absl::FormatSpec<Args...>& format,
                                                 const Args&... args) {
  ThrowLinkError(absl::StrFormat(format, args...));
}

// Fails with "cannot ACTION PATH: " and the text for errno.
[[noreturn]] void FailWithErrno(std::string_view action, std::string_view path);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_ERROR_H_
