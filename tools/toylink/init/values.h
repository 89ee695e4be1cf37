// Parsers for the values of flags. Each fails, naming the flag, on a value that it cannot take.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_
#define COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "tools/toylink/base/error.h"
#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// Decimal, or hexadecimal after 0x, or octal after 0.
std::optional<uint64_t> TryParseNumber(std::string_view text);
uint64_t ParseNumber(std::string_view flag, std::string_view text, uint64_t min, uint64_t max);

// Hexadecimal, with or without 0x.
uint64_t ParseAddress(std::string_view flag, std::string_view text);

// A number of bytes, with an optional K, M or G.
uint64_t ParseSize(std::string_view flag, std::string_view text);

// NAME=SUM, where the sum is of numbers and at most one symbol. The result points into `text`.
std::optional<SymbolAssignment> TryParseAssignment(std::string_view text);

// Replaces %XX, and names such as %[comma], which let text pass through a compiler's -Wl.
std::string_view DecodePercents(std::string_view text);

BuildId ParseBuildId(std::string_view text);

// What `text` stands for among `choices`.
template <class T>
T ParseChoice(std::string_view flag, std::string_view text,
              std::initializer_list<std::pair<std::string_view, T>> choices) {
  std::string names;
  for (const auto& [name, value] : choices) {
    if (name == text) return value;
    if (!name.empty()) names.append(names.empty() ? "" : ", ").append(name);
  }
  Fail("%s needs one of %s, not '%s'", flag, names, text);
}

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_
