#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_TEXT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_TEXT_H_

#include <string>

#include "llvm/Support/JSON.h"
#include "llvm/Support/raw_ostream.h"

namespace coppice::internal {

// Names are any bytes, but LLVM's writer takes only UTF-8.
inline std::string ValidUtf8(const std::string& text) {
  return llvm::json::isUTF8(text) ? text : llvm::json::fixUTF8(text);
}

// Returns the object whose attributes `write` gives, as a line of text.
inline std::string JsonObject(llvm::function_ref<void(llvm::json::OStream&)> write) {
  std::string text;
  llvm::raw_string_ostream stream(text);
  stream.SetBuffered();
  llvm::json::OStream json(stream);
  json.object([&] { write(json); });
  stream << '\n';
  stream.flush();
  return text;
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_JSON_TEXT_H_
