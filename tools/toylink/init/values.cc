#include "tools/toylink/init/values.h"

#include <algorithm>
#include <cctype>

#include "llvm/ADT/StringExtras.h"
#include "llvm/ADT/StringRef.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"

namespace coppice::toylink {
namespace {

std::optional<uint64_t> TryParseSize(llvm::StringRef rest) {
  uint64_t count = 0;
  const bool has_count = !rest.consumeInteger(rest.startswith("0x") ? 0 : 10, count);
  if (!rest.consume_back_insensitive("ib")) rest.consume_back_insensitive("b");
  const size_t unit =
      rest.size() == 1 ? std::string_view("KMG").find(llvm::toUpper(rest[0])) + 1 : 0;
  if (!has_count || (unit == 0 && !rest.empty()) || count > UINT64_MAX >> (10 * unit))
    return std::nullopt;
  return count << (10 * unit);
}

}  // namespace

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
  const std::optional<uint64_t> size = TryParseSize(text);
  if (!size) Fail("%s needs a size such as 65536, 512K, 64M or 2G, not '%s'", flag, text);
  return *size;
}

std::optional<SymbolAssignment> TryParseAssignment(std::string_view text) {
  const auto is_word = [](llvm::StringRef word) {
    return !word.empty() && word != "." &&  // A lone dot is a script's location counter.
           word.find_first_of(" \t\r\n()*/&|<>=~!?%^\"") == llvm::StringRef::npos;
  };
  auto [name, rest] = llvm::StringRef(text).split('=');
  name = name.trim();
  rest = rest.trim();
  if (!is_word(name) || name.endswith("+") || name.endswith("-") || rest.empty())
    return std::nullopt;
  SymbolAssignment assignment = {.name = name, .base = {}};
  while (!rest.empty()) {
    const bool negative = rest.consume_front("-");
    if (!negative) rest.consume_front("+");
    const llvm::StringRef term = rest.substr(0, rest.find_first_of("+-"));
    rest = rest.substr(term.size());
    const llvm::StringRef word = term.trim();
    if (!is_word(word)) return std::nullopt;
    if (llvm::isDigit(word[0])) {
      std::optional<uint64_t> value = TryParseNumber(word);
      if (!value) value = TryParseSize(word);
      if (!value) return std::nullopt;
      assignment.offset += negative ? -*value : *value;
    } else {
      if (negative || !assignment.base.empty()) return std::nullopt;
      assignment.base = word;
    }
  }
  return assignment;
}

std::string_view DecodePercents(std::string_view text) {
  static constexpr std::pair<std::string_view, char> kNames[] = {{"%[comma]", ','},
                                                                 {"%[lbrace]", '{'},
                                                                 {"%[quot]", '"'},
                                                                 {"%[rbrace]", '}'},
                                                                 {"%[space]", ' '}};
  std::string decoded;
  for (size_t taken = 0; !text.empty(); text.remove_prefix(taken)) {
    const auto* named = std::ranges::find_if(
        kNames, [text](const auto& each) { return text.starts_with(each.first); });
    if (named != std::end(kNames)) {
      decoded += named->second;
      taken = named->first.size();
    } else if (text.size() > 2 && text[0] == '%' && llvm::isHexDigit(text[1]) &&
               llvm::isHexDigit(text[2])) {
      decoded += static_cast<char>(llvm::hexFromNibbles(text[1], text[2]));
      taken = 3;
    } else {
      decoded += text[0];
      taken = 1;
    }
  }
  return CopyText(decoded);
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
