#include "tools/toylink/init/response_files.h"

#include "absl/strings/ascii.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/input_files.h"
#include "tools/toylink/base/text.h"

namespace coppice::toylink {
namespace {

// Takes the word at the start of `text`, which is not white space.
ArenaString TakeWord(std::string_view& text, std::string_view path) {
  ArenaString word;
  char quote = 0;
  while (!text.empty() && (quote != 0 || !absl::ascii_isspace(text.front()))) {
    const char c = text.front();
    text.remove_prefix(1);
    if (c == '\\' && (text.starts_with("\n") || text.starts_with("\r\n"))) {
      text.remove_prefix(text.find('\n') + 1);  // The line is continued.
    } else if (c == '\\' && !text.empty()) {
      word += text.front();
      text.remove_prefix(1);
    } else if (c == quote) {
      quote = 0;
    } else if (quote == 0 && (c == '"' || c == '\'')) {
      quote = c;
    } else {
      word += c;
    }
  }
  if (quote != 0) Fail("%s: a %c quote is never closed", path, quote);
  return word;
}

class Expander {
 public:
  explicit Expander(ArenaVector<std::string_view>& words) : words_(words) {}

  void Add(std::string_view word, int depth) {
    if (word.size() > 1 && word.front() == '@') return AddFile(word.substr(1), depth + 1);
    words_.push_back(CopyText(word));
  }

 private:
  void AddFile(std::string_view path, int depth) {
    if (depth > kMaxTextNesting)
      Fail("%s: response files nest more than %d deep", path, kMaxTextNesting);
    if (++file_count_ > kMaxTextFiles) Fail("%s: more than %d response files", path, kMaxTextFiles);
    std::string_view text = DecodeText(files_.Open(path).bytes, path);
    while (!text.empty()) {
      if (absl::ascii_isspace(text.front())) {
        text.remove_prefix(1);
        continue;
      }
      // An empty word counts if it is quoted. Otherwise it is only a line that is continued.
      const bool quoted = text.front() != '\\';
      if (const ArenaString word = TakeWord(text, path); quoted || !word.empty()) Add(word, depth);
    }
  }

  ArenaVector<std::string_view>& words_;
  InputFiles files_;
  int file_count_ = 0;
};

}  // namespace

ArenaVector<std::string_view> ExpandResponseFiles(std::span<const char* const> arguments) {
  ArenaVector<std::string_view> words;
  Expander expander(words);
  for (const char* argument : arguments) expander.Add(argument, 0);
  return words;
}

}  // namespace coppice::toylink
