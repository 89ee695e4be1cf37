// What the text reports share. They use printf rather than abseil's formatter, which would cost
// every process that preloads the malloc a handful of shared libraries.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_

#include <array>
#include <cstdarg>
#include <cstdio>
#include <string>

#include "runtime/internal/printable.h"

namespace coppice::internal {

// For short text of our own; names go through Printable.
[[gnu::format(printf, 1, 2)]] inline std::string Printf(const char* format, ...) {
  std::array<char, 256> text;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text.data(), text.size(), format, arguments);
  va_end(arguments);
  return text.data();
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_
