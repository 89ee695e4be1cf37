#include "tools/toylink/base/error.h"

#include <cerrno>
#include <system_error>

namespace coppice::toylink {

void ThrowLinkError(std::string message) { throw LinkError{{std::move(message)}}; }

void FailWithErrno(std::string_view action, std::string_view path) {
  const int error = errno;
  Fail("cannot %s %s: %s", action, path, std::generic_category().message(error));
}

}  // namespace coppice::toylink
