#include "tools/toylink/init/command_line.h"

#include <algorithm>

#include "llvm/ADT/StringRef.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/init/flags.h"
#include "tools/toylink/init/response_files.h"

namespace coppice::toylink {
namespace {

struct NamedFlag {
  std::string_view name;
  const Flag* flag;
};

ArenaVector<std::string_view> NamesOf(const Flag& flag) {
  ArenaVector<std::string_view> names;
  for (llvm::StringRef rest = flag.names; !rest.empty(); rest = rest.split(' ').second) {
    names.push_back(rest.split(' ').first);
  }
  return names;
}

std::string Spell(std::string_view name) {
  return (name.size() == 1 ? "-" : "--") + std::string(name);
}

class Parser {
 public:
  Parser(std::span<const std::string_view> words, Options& options)
      : words_(words), context_{options} {
    for (const Flag& flag : AllFlags()) {
      for (const std::string_view name : NamesOf(flag)) flags_.push_back({name, &flag});
    }
  }

  void Parse() {
    while (!words_.empty()) {
      const std::string_view word = TakeWord();
      if (word.size() < 2 || word.front() != '-') {
        context_.AddInput(InputSpec::Kind::kFile, word);
      } else if (!ParseWholeName(word) && !ParseLetterWithValue(word)) {
        FailUnknown(word);
      }
    }
    context_.Finish();
  }

 private:
  std::string_view TakeWord() {
    const std::string_view word = words_.front();
    words_ = words_.subspan(1);
    return word;
  }

  const Flag* Find(std::string_view name) const {
    const auto found = std::ranges::find(flags_, name, &NamedFlag::name);
    return found == flags_.end() ? nullptr : found->flag;
  }

  // -name, --name, --name=VALUE or --name VALUE.
  bool ParseWholeName(std::string_view word) {
    const std::string_view spelled = word.substr(0, word.find('='));
    const bool has_value = spelled.size() < word.size();
    const bool one_dash = !spelled.starts_with("--");
    const std::string_view name = spelled.substr(one_dash ? 1 : 2);
    const Flag* flag = Find(name);
    if (flag == nullptr || (name.size() == 1 && (has_value || !one_dash))) return false;
    if (one_dash && name.size() > 1 && name.front() == 'o')
      return false;  // -output means -o utput.
    if (has_value && flag->value == Flag::Value::kNone) Fail("%s takes no value", spelled);
    std::string_view value = has_value ? word.substr(spelled.size() + 1) : "";
    if (!has_value && flag->value == Flag::Value::kRequired) {
      if (words_.empty()) Fail("%s needs a value", spelled);
      value = TakeWord();
    }
    Apply(*flag, spelled, value);
    return true;
  }

  // -lVALUE.
  bool ParseLetterWithValue(std::string_view word) {
    const Flag* flag = Find(word.substr(1, 1));
    if (flag == nullptr || flag->value != Flag::Value::kRequired) return false;
    // These letters take any name without complaint, so a long flag that toylink does not know,
    // such as -undefined-glob=x, would be swallowed. Its punctuation gives it away.
    const std::string_view telltales = word[1] == 'u' || word[1] == 'e' ? "-="
                                       : word[1] == 'h'                 ? "="
                                                                        : "";
    if (word.find_first_of(telltales, 2) != std::string_view::npos) return false;
    Apply(*flag, word.substr(0, 2), word.substr(2));
    return true;
  }

  void Apply(const Flag& flag, std::string_view spelled, std::string_view value) {
    context_.flag = spelled;
    context_.value = value;
    flag.apply(context_);
  }

  [[noreturn]] void FailUnknown(std::string_view word) const {
    const llvm::StringRef name = llvm::StringRef(word).split('=').first.ltrim('-').take_front(64);
    const auto distance = [name](const NamedFlag& flag) { return name.edit_distance(flag.name); };
    const NamedFlag& nearest = *std::ranges::min_element(flags_, {}, distance);
    if (distance(nearest) <= (name.size() + 1) / 3) {
      Fail("unknown option %s; did you mean %s?", word, Spell(nearest.name));
    }
    Fail("unknown option %s; --help lists the options", word);
  }

  std::span<const std::string_view> words_;
  FlagContext context_;
  ArenaVector<NamedFlag> flags_;
};

std::string Usage(const Flag& flag) {
  std::string usage;
  for (const std::string_view name : NamesOf(flag))
    usage += (usage.empty() ? "" : ", ") + Spell(name);
  if (flag.value == Flag::Value::kOptional)
    return absl::StrFormat("%s[=%s]", usage, flag.value_name);
  if (flag.value == Flag::Value::kNone) return usage;
  return absl::StrFormat("%s%c%s", usage, flag.names.size() == 1 ? ' ' : '=', flag.value_name);
}

}  // namespace

Options* ParseOptions(std::span<const char* const> arguments) {
  Options* options = New<Options>();
  const ArenaVector<std::string_view> words = ExpandResponseFiles(arguments);
  Parser(words, *options).Parse();
  return options;
}

std::string HelpText() {
  std::string text =
      "Usage: toylink [options] FILE...\n\n"
      "Links ELF objects, archives and simple scripts into a static x86-64 program,\n"
      "or relocatable CUDA device code into one cubin; under the name nvlink, as nvlink does.\n"
      "It takes GNU ld's command line: with a link to it named ld in DIR, run gcc -static -B "
      "DIR.\n\n"
      "Options:\n";
  for (const Flag& flag : AllFlags()) {
    if (!flag.help.empty()) absl::StrAppendFormat(&text, "  %-34s %s\n", Usage(flag), flag.help);
  }
  absl::StrAppendFormat(&text, "  %-34s %s\n", "@FILE", "Read more arguments from FILE");
  return text +
         "\nDynamic linking, LTO and SECTIONS scripts are not supported.\n"
         "toylink: supported targets: elf64-x86-64\n";
}

}  // namespace coppice::toylink
