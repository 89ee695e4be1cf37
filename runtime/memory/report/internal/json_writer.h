// Writes JSON. It is not LLVM's writer, whose library would clash with the LLVM that a user links.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_WRITER_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_WRITER_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"

namespace coppice::internal {

// Names are any bytes, but JSON is UTF-8: this turns the bytes that are not into U+FFFD.
std::string ValidUtf8(std::string_view text);

class JsonWriter {
 public:
  using Contents = absl::FunctionRef<void()>;

  // Returns the object whose members `write` gives, as a line of text.
  static std::string Document(absl::FunctionRef<void(JsonWriter&)> write);

  // Members of the open object.
  void Member(const char* key, uint64_t number);
  void Member(const char* key, std::string_view text);
  void RawMember(const char* key, std::string_view json);
  void ObjectMember(const char* key, Contents members);
  void ArrayMember(const char* key, Contents elements);

  // Elements of the open array.
  void Element(std::string_view text);
  void ObjectElement(Contents members);

 private:
  JsonWriter() = default;

  void BeginItem();
  void BeginMember(const char* key);
  void Enclose(char open, Contents contents, char close);
  void Quote(std::string_view text);

  std::string text_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_WRITER_H_
