// Names that come from users, made safe for a line of a report or a message.

#ifndef COPPICE_RUNTIME_INTERNAL_PRINTABLE_H_
#define COPPICE_RUNTIME_INTERNAL_PRINTABLE_H_

#include <string>
#include <string_view>

namespace coppice::internal {

// Writes control characters as \xNN, so that the name neither leaves its line nor steers a
// terminal.
inline std::string Printable(std::string_view name) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string text;
  for (const char c : name) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      text += {'\\', 'x', kDigits[byte / 16], kDigits[byte % 16]};
    } else {
      text += c;
    }
  }
  return text;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_INTERNAL_PRINTABLE_H_
