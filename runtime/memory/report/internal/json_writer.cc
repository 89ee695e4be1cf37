#include "runtime/memory/report/internal/json_writer.h"

#include <utility>

namespace coppice::internal {
namespace {

struct Sequence {
  size_t length;
  bool valid;
};

// The character that `text` starts with, or as much of one as is there before it goes wrong.
Sequence FirstSequence(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0xc2 || lead > 0xf4) return {1, lead < 0x80};
  const size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  // The second byte's range rules out overlong forms, surrogates and what lies past U+10FFFF.
  int lowest = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
  int highest = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
  for (size_t i = 1; i < length; ++i, lowest = 0x80, highest = 0xbf) {
    const int byte = i < text.size() ? static_cast<unsigned char>(text[i]) : 0;
    if (byte < lowest || byte > highest) return {i, false};
  }
  return {length, true};
}

}  // namespace

std::string ValidUtf8(std::string_view text) {
  std::string result;
  result.reserve(text.size());
  while (!text.empty()) {
    const auto [length, valid] = FirstSequence(text);
    result += valid ? text.substr(0, length) : "\xef\xbf\xbd";
    text.remove_prefix(length);
  }
  return result;
}

std::string JsonWriter::Document(absl::FunctionRef<void(JsonWriter&)> write) {
  JsonWriter writer;
  const auto members = [&] { write(writer); };
  writer.Enclose('{', members, '}');
  writer.text_ += '\n';
  return std::move(writer.text_);
}

void JsonWriter::Member(const char* key, uint64_t number) {
  RawMember(key, std::to_string(number));
}

void JsonWriter::Member(const char* key, std::string_view text) {
  BeginMember(key);
  Quote(text);
}

void JsonWriter::RawMember(const char* key, std::string_view json) {
  BeginMember(key);
  text_ += json;
}

void JsonWriter::ObjectMember(const char* key, Contents members) {
  BeginMember(key);
  Enclose('{', members, '}');
}

void JsonWriter::ArrayMember(const char* key, Contents elements) {
  BeginMember(key);
  Enclose('[', elements, ']');
}

void JsonWriter::Element(std::string_view text) {
  BeginItem();
  Quote(text);
}

void JsonWriter::ObjectElement(Contents members) {
  BeginItem();
  Enclose('{', members, '}');
}

// No value ends with an opening bracket, so one there means that this is the first item.
void JsonWriter::BeginItem() {
  if (text_.back() != '{' && text_.back() != '[') text_ += ',';
}

void JsonWriter::BeginMember(const char* key) {
  Element(key);
  text_ += ':';
}

void JsonWriter::Enclose(char open, Contents contents, char close) {
  text_ += open;
  contents();
  text_ += close;
}

void JsonWriter::Quote(std::string_view text) {
  constexpr std::string_view kSpecial = "\"\\\t\n\r";
  constexpr std::string_view kEscaped = "\"\\tnr";
  constexpr std::string_view kDigits = "0123456789abcdef";
  text_ += '"';
  for (const char c : ValidUtf8(text)) {
    if (const size_t special = kSpecial.find(c); special != kSpecial.npos) {
      text_ += {'\\', kEscaped[special]};
    } else if (static_cast<unsigned char>(c) < 0x20) {
      text_ += {'\\', 'u', '0', '0', kDigits[c >> 4], kDigits[c & 15]};
    } else {
      text_ += c;
    }
  }
  text_ += '"';
}

}  // namespace coppice::internal
