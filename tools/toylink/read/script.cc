#include "tools/toylink/read/script.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/text.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kPunctuation = "(){},;";
constexpr std::string_view kUnsupportedCommands[] = {
    "SECTIONS",       "MEMORY", "PHDRS",   "ENTRY",        "EXTERN",     "PROVIDE",
    "PROVIDE_HIDDEN", "HIDDEN", "VERSION", "INCLUDE",      "INSERT",     "OUTPUT",
    "STARTUP",        "TARGET", "ASSERT",  "REGION_ALIAS", "NOCROSSREFS"};

class ScriptParser {
 public:
  ScriptParser(const InputFile& file, const InputSpec& origin)
      : path_(file.path), text_(DecodeText(file.bytes, file.path)), origin_(origin) {}

  Script Parse() {
    while (SkipBlanks()) {
      const std::string_view command = Take();
      if (command != ";") ParseCommand(command);
    }
    return std::move(script_);
  }

 private:
  void ParseCommand(std::string_view command) {
    if (command == "INPUT") {
      ParseFiles();
    } else if (command == "GROUP") {
      Add(InputSpec::Kind::kGroupStart, {});
      ParseFiles();
      Add(InputSpec::Kind::kGroupEnd, {});
    } else if (command == "SEARCH_DIR") {
      Expect("(");
      script_.search_paths.push_back(Unquote(Take()));
      Expect(")");
    } else if (command == "OUTPUT_FORMAT" || command == "OUTPUT_ARCH") {
      Expect("(");  // The objects say which machine they are for.
      while (Take() != ")") continue;
    } else if (std::ranges::count(kUnsupportedCommands, command) != 0) {
      Refuse(absl::StrFormat("%s is not supported in scripts; only INPUT and GROUP are", command));
    } else if (SkipBlanks() && text_[position_] == '=') {
      Refuse("assignments are not supported in scripts; use --defsym");
    } else if (!seen_command_) {
      Fail("%s: not an ELF file, an archive or a linker script", path_);
    } else {
      Refuse(absl::StrFormat("unknown command %s", command.substr(0, 64)));
    }
    seen_command_ = true;
  }

  void ParseFiles() {
    Expect("(");
    for (size_t depth = 1; depth > 0;) {
      const std::string_view token = Take();
      if (token == ")") {
        --depth;
      } else if (token == "AS_NEEDED") {
        Expect("(");
        ++depth;
      } else if (token.starts_with("-l")) {
        Add(InputSpec::Kind::kLibrary, Unquote(token.substr(2)));
      } else if (token != ",") {
        Add(InputSpec::Kind::kFile, Unquote(token));
      }
    }
  }

  void Add(InputSpec::Kind kind, std::string_view name) {
    script_.inputs.push_back({kind, name, origin_.whole_archive, origin_.static_only});
  }

  static std::string_view Unquote(std::string_view token) {
    const bool quoted = token.size() >= 2 && token.starts_with('"');
    return quoted ? token.substr(1, token.size() - 2) : token;
  }

  // Returns whether a token follows.
  bool SkipBlanks() {
    while (position_ < text_.size()) {
      const std::string_view rest = text_.substr(position_);
      if (rest.starts_with("/*")) {
        position_ = EndOf("*/", position_ + 2, "a comment is never closed");
      } else if (rest.starts_with('#')) {
        position_ = std::min(text_.find('\n', position_), text_.size());
      } else if (absl::ascii_isspace(rest.front())) {
        ++position_;
      } else {
        return true;
      }
    }
    return false;
  }

  std::string_view Take() {
    if (!SkipBlanks()) Refuse("unexpected end of the script");
    const auto ends_word = [](char c) {
      return absl::ascii_isspace(c) || kPunctuation.find(c) != std::string_view::npos;
    };
    const size_t start = position_++;
    if (text_[start] == '"') {
      position_ = EndOf("\"", position_, "a quote is never closed");
    } else if (!ends_word(text_[start])) {
      while (position_ < text_.size() && !ends_word(text_[position_])) ++position_;
    }
    return text_.substr(start, position_ - start);
  }

  size_t EndOf(std::string_view closer, size_t from, std::string_view complaint) const {
    const size_t found = text_.find(closer, from);
    if (found == std::string_view::npos) Refuse(complaint);
    return found + closer.size();
  }

  void Expect(std::string_view token) {
    if (Take() != token) Refuse(absl::StrFormat("expected %s", token));
  }

  [[noreturn]] void Refuse(std::string_view complaint) const {
    Fail("%s:%d: %s", path_, 1 + std::ranges::count(text_.substr(0, position_), '\n'), complaint);
  }

  std::string_view path_;
  std::string_view text_;
  InputSpec origin_;
  size_t position_ = 0;
  bool seen_command_ = false;
  Script script_;
};

}  // namespace

Script ParseScript(const InputFile& file, const InputSpec& origin) {
  return ScriptParser(file, origin).Parse();
}

}  // namespace coppice::toylink
