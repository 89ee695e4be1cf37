// What the text reports share. They use printf rather than abseil's formatter, which would cost
// every process that preloads the malloc a handful of shared libraries.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_

#include <array>
#include <cstdarg>
#include <cstdio>
#include <string>
#include <string_view>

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

// A user's name with its control characters escaped, so that it stays on its line.
inline std::string Printable(std::string_view name) {
  std::string text;
  for (const char c : name) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      text += Printf("\\x%02x", byte);
    } else {
      text += c;
    }
  }
  return text;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_
