#include "runtime/memory/report/internal/json_writer.h"

#include "llvm/Support/JSON.h"
#include "llvm/Support/raw_ostream.h"

namespace coppice::internal {

std::string ValidUtf8(std::string_view text) {
  return llvm::json::isUTF8(text) ? std::string(text) : llvm::json::fixUTF8(text);
}

std::string JsonWriter::Document(absl::FunctionRef<void(JsonWriter&)> write) {
  std::string text;
  llvm::raw_string_ostream output(text);
  output.SetBuffered();
  llvm::json::OStream stream(output);
  JsonWriter writer(stream);
  stream.object([&] { write(writer); });
  output << '\n';
  output.flush();
  return text;
}

void JsonWriter::Member(const char* key, uint64_t number) { stream_.attribute(key, number); }

void JsonWriter::Member(const char* key, std::string_view text) {
  stream_.attribute(key, ValidUtf8(text));
}

void JsonWriter::RawMember(const char* key, std::string_view json) {
  stream_.attributeBegin(key);
  stream_.rawValue(llvm::StringRef(json));
  stream_.attributeEnd();
}

void JsonWriter::ObjectMember(const char* key, Contents members) {
  stream_.attributeObject(key, members);
}

void JsonWriter::ArrayMember(const char* key, Contents elements) {
  stream_.attributeArray(key, elements);
}

void JsonWriter::Element(std::string_view text) { stream_.value(ValidUtf8(text)); }

void JsonWriter::ObjectElement(Contents members) { stream_.object(members); }

}  // namespace coppice::internal
