#include "tools/toylink/read/script.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/text.h"
#include "tools/toylink/init/values.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kPunctuation = "(){},;";
constexpr std::string_view kUnsupportedCommands[] = {
    "SECTIONS", "MEMORY",  "PHDRS",  "VERSION", "INCLUDE",      "INSERT",
    "OUTPUT",   "STARTUP", "TARGET", "ASSERT",  "REGION_ALIAS", "NOCROSSREFS"};

class ScriptParser {
 public:
  ScriptParser(const InputFile& file, const InputSpec& origin)
      : path_(file.path), text_(DecodeText(file.bytes, file.path)), origin_(origin) {}

  Script Parse() {
    while (SkipBlanks()) {
      const size_t start = position_;
      const std::string_view command = Take();
      if (command.find('=') != std::string_view::npos || (SkipBlanks() && StartsAssignment())) {
        position_ = start;
        ParseAssignment(";", {});
      } else if (command != ";") {
        ParseCommand(command);
      }
      seen_command_ = true;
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
    } else if (command == "OUTPUT_FORMAT") {
      const ArenaVector<std::string_view> formats = ParseList();
      if (formats.empty() || formats.front() != "elf64-x86-64")
        Refuse("only OUTPUT_FORMAT(elf64-x86-64) is supported");
    } else if (command == "OUTPUT_ARCH") {
      ParseList();  // The objects say which machine they are for.
    } else if (command == "ENTRY") {
      Expect("(");
      script_.entry = Unquote(Take());
      Expect(")");
    } else if (command == "EXTERN") {
      std::ranges::copy(ParseList(), std::back_inserter(script_.undefined));
    } else if (command == "PROVIDE" || command == "PROVIDE_HIDDEN" || command == "HIDDEN") {
      Expect("(");
      ParseAssignment(")", command);
    } else if (std::ranges::count(kUnsupportedCommands, command) != 0) {
      Refuse(absl::StrFormat("%s is not supported in scripts", command));
    } else if (!seen_command_) {
      Fail("%s: not an ELF file, an archive or a linker script", path_);
    } else {
      Refuse(absl::StrFormat("unknown command %s", command.substr(0, 64)));
    }
  }

  // At = or an operator such as +=.
  bool StartsAssignment() const {
    const size_t end = text_.find_first_not_of("+-*/<>&|", position_);
    return end != std::string_view::npos && text_[end] == '=';
  }

  // Takes the tokens up to and with `closer`. `command` is PROVIDE or the like, or empty.
  void ParseAssignment(std::string_view closer, std::string_view command) {
    std::string text;
    for (std::string_view token; (token = Take()) != closer;) text.append(Unquote(token)) += ' ';
    std::optional<SymbolAssignment> assignment = TryParseAssignment(CopyText(text));
    if (!assignment)
      Refuse("only NAME = NUMBER, NAME = SYMBOL and NAME = SYMBOL + NUMBER are supported");
    assignment->provide = command.starts_with("PROVIDE");
    assignment->hidden = command.ends_with("HIDDEN");
    script_.assignments.push_back(*assignment);
  }

  ArenaVector<std::string_view> ParseList() {
    Expect("(");
    ArenaVector<std::string_view> words;
    for (std::string_view token; (token = Take()) != ")";) {
      if (token != ",") words.push_back(Unquote(token));
    }
    return words;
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
