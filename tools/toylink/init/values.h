// Parsers for the values of flags. Each fails, naming the flag, on a value that it cannot take.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_
#define COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_

#include <cstdint>
#include <optional>
#include <string_view>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// Decimal, or hexadecimal after 0x, or octal after 0.
std::optional<uint64_t> TryParseNumber(std::string_view text);
uint64_t ParseNumber(std::string_view flag, std::string_view text, uint64_t min, uint64_t max);

// Hexadecimal, with or without 0x.
uint64_t ParseAddress(std::string_view flag, std::string_view text);

// A number of bytes, with an optional K, M or G.
uint64_t ParseSize(std::string_view flag, std::string_view text);

SymbolAssignment ParseAssignment(std::string_view text);
BuildId ParseBuildId(std::string_view text);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_VALUES_H_
