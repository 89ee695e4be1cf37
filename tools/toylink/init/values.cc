#include "tools/toylink/init/values.h"

#include <algorithm>
#include <cctype>

#include "llvm/ADT/StringExtras.h"
#include "llvm/ADT/StringRef.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"

namespace coppice::toylink {

std::optional<uint64_t> TryParseNumber(std::string_view text) {
  uint64_t value = 0;
  if (llvm::StringRef(text).getAsInteger(0, value)) return std::nullopt;
  return value;
}

uint64_t ParseNumber(std::string_view flag, std::string_view text, uint64_t min, uint64_t max) {
  const std::optional<uint64_t> value = TryParseNumber(text);
  if (!value || *value < min || *value > max) {
    Fail("%s needs a number from %d to %d, not '%s'", flag, min, max, text);
  }
  return *value;
}

uint64_t ParseAddress(std::string_view flag, std::string_view text) {
  llvm::StringRef digits = text;
  digits.consume_front_insensitive("0x");
  uint64_t value = 0;
  if (digits.getAsInteger(16, value)) Fail("%s needs a hexadecimal address, not '%s'", flag, text);
  return value;
}

uint64_t ParseSize(std::string_view flag, std::string_view text) {
  llvm::StringRef rest = text;
  uint64_t count = 0;
  const bool has_count = !rest.consumeInteger(rest.startswith("0x") ? 0 : 10, count);
  if (!rest.consume_back_insensitive("ib")) rest.consume_back_insensitive("b");
  const size_t unit =
      rest.size() == 1 ? std::string_view("KMG").find(llvm::toUpper(rest[0])) + 1 : 0;
  if (!has_count || (unit == 0 && !rest.empty()) || count > UINT64_MAX >> (10 * unit)) {
    Fail("%s needs a size such as 65536, 512K, 64M or 2G, not '%s'", flag, text);
  }
  return count << (10 * unit);
}

SymbolAssignment ParseAssignment(std::string_view text) {
  const auto refuse = [text] {
    Fail("--defsym needs NAME=NUMBER, NAME=SYMBOL or NAME=SYMBOL+NUMBER, not '%s'", text);
  };
  auto [name, rest] = llvm::StringRef(text).split('=');
  SymbolAssignment assignment = {.name = name.trim(), .base = {}};
  rest = rest.trim();
  if (assignment.name.empty() || rest.empty()) refuse();
  while (!rest.empty()) {
    const bool negative = rest.consume_front("-");
    if (!negative) rest.consume_front("+");
    const llvm::StringRef term = rest.substr(0, rest.find_first_of("+-"));
    rest = rest.substr(term.size());
    const llvm::StringRef word = term.trim();
    if (word.empty() || word.find_first_of(" ()*/&|<>=~") != llvm::StringRef::npos) refuse();
    if (llvm::isDigit(word[0])) {
      const uint64_t number = TryParseNumber(word).value_or(0);
      const uint64_t value = number != 0 ? number : ParseSize("--defsym", word);
      assignment.offset += negative ? -value : value;
    } else {
      if (negative || !assignment.base.empty()) refuse();
      assignment.base = word;
    }
  }
  return assignment;
}

BuildId ParseBuildId(std::string_view text) {
  using Kind = BuildId::Kind;
  if (text.empty() || text == "sha1" || text == "tree") return {Kind::kHash, 20};
  if (text == "md5") return {Kind::kHash, 16};
  if (text == "fast") return {Kind::kHash, 8};
  if (text == "uuid") return {Kind::kRandom, 16};
  if (text == "none") return {};
  std::string bytes;
  if (!text.starts_with("0x") || text.size() == 2 || !llvm::tryGetFromHex(text.substr(2), bytes)) {
    Fail("--build-id needs sha1, md5, fast, uuid, none or 0xHEX, not '%s'", text);
  }
  return {Kind::kFixed, bytes.size(), CopyText(bytes)};
}

}  // namespace coppice::toylink
