#include "tools/toylink/init/nvlink_command_line.h"

#include <algorithm>

#include "llvm/ADT/STLExtras.h"
#include "llvm/ADT/StringExtras.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/base/text.h"
#include "tools/toylink/init/command_line.h"
#include "tools/toylink/init/response_files.h"

namespace coppice::toylink {
namespace {

using Words = ArenaVector<std::string_view>;

struct Use {
  Options& options;
  std::string_view flag;  // As the user spelled it.
  std::string_view value;
};

struct NvlinkFlag {
  enum class Value : uint8_t { kNone, kOne, kList };  // A list has commas.

  std::string_view names;  // Separated by spaces. Each may follow one dash or two.
  Value value;
  void (*apply)(const Use&);
  std::string_view usage = {};
  std::string_view help = {};  // Flags without are left out of --help.
};

using enum NvlinkFlag::Value;

template <bool DeviceOptions::*kField, bool kValue = true>
void Set(const Use& use) {
  use.options.device.*kField = kValue;
}

void Ignore(const Use& /*use*/) {}
void Refuse(const Use& use) { Fail("%s is not supported; %s", use.flag, kUseNvlink); }

void RefuseLto(const Use& use) {
  Fail("link-time optimization (LTO, %s) is not supported; %s", use.flag, kUseNvlink);
}

void CheckBits(const Use& use) {
  if (use.value != "64")
    Fail("%s %s is not supported: device code has 64 bits", use.flag, use.value);
}

// clang-format off
constexpr NvlinkFlag kFlags[] = {
    {"arch", kOne, [](const Use& u) { u.options.gpu_architecture = u.value; },
     "-arch=sm_NN", "Link for this GPU"},
    {"o output-file", kOne, [](const Use& u) { u.options.output = u.value; },
     "-o FILE", "Write the cubin to FILE"},
    {"register-link-binaries", kOne, [](const Use& u) { u.options.device.register_file = u.value; },
     "--register-link-binaries=FILE", "List the linked modules in FILE, for nvcc"},
    {"l library", kList, [](const Use& u) { u.options.inputs.push_back({InputSpec::Kind::kLibrary, u.value}); },
     "-l NAME,...", "Link libNAME.a, if there is one"},
    {"L library-path", kList, [](const Use& u) { u.options.library_paths.push_back(u.value); },
     "-L DIR,...", "Look for libraries in DIR, before LIBRARY_PATH"},
    {"g debug", kNone, Set<&DeviceOptions::debug>,
     "-g", "Keep all functions, and name shared variables"},
    {"suppress-debug-info", kNone, Set<&DeviceOptions::name_shared_variables, false>},
    {"ignore-host-info", kNone, Set<&DeviceOptions::use_host_info, false>,
     "-ignore-host-info", "Keep kernels that host code never names"},
    {"use-host-info", kNone, Set<&DeviceOptions::use_host_info>},
    {"kernels-used", kList, [](const Use& u) { u.options.device.kernels_used.push_back(u.value); },
     "-kernels-used=TEXT,...", "Keep only the kernels with TEXT in their name"},
    {"keep-system-libraries", kNone, Set<&DeviceOptions::keep_system_libraries>,
     "-keep-system-libraries", "Link libcudadevrt.a even if nothing needs it"},
    {"v verbose", kNone, Set<&DeviceOptions::report_usage>,
     "-v", "Print the registers and memory that each kernel uses"},
    {"report-arch", kNone, Set<&DeviceOptions::name_architecture>,
     "-report-arch", "Name the GPU in each message"},
    {"w disable-warnings", kNone, [](const Use& u) { u.options.no_warnings = true; },
     "-w", "Print no warnings"},
    {"Werror warning-as-error", kNone, [](const Use& u) { u.options.fatal_warnings = true; },
     "-Werror", "Treat warnings as errors"},
    {"suppress-arch-warning", kNone, Set<&DeviceOptions::warn_of_missing_code, false>,
     "-suppress-arch-warning", "Do not warn of objects without code for this GPU"},
    {"suppress-stack-size-warning", kNone, Set<&DeviceOptions::warn_of_recursion, false>,
     "-suppress-stack-size-warning", "Do not warn of recursion"},
    {"h help", kNone, [](const Use& u) { u.options.help = true; }, "--help", "Print this text"},
    {"V version", kNone, [](const Use& u) { u.options.version = true; }, "--version", "Print the version"},
    {"m machine", kOne, CheckBits},

    {"dlto lto link-time-opt", kNone, RefuseLto},
    {"r relocatable-link preserve-relocs dump-callgraph dump-callgraph-no-demangle", kNone, Refuse},
    {"variables-used ghls gen-host-linker-script uidx uidx-file", kOne, Refuse},

    // These concern only LTO, the host link, or messages and timings that toylink does not have.
    {"shared emit-ptx extrawarn extra-warnings disable-infos", kNone, Ignore},
    {"cpu-arch host-ccbin time nvvmpath Xnvvm Xptxas maxrregcount Ofc Ofast-compile split-compile "
     "split-compile-extended device-stack-protector", kOne, Ignore},
};
// clang-format on

// toylink's own, which mean what they do under its own name.
bool IsOwnFlag(std::string_view word) {
  return word.starts_with("--threads=") || word.starts_with("--memory-") ||
         word.starts_with("--stat=") || word.starts_with("--time-trace=");
}

const NvlinkFlag* Find(std::string_view name) {
  const auto* found = std::ranges::find_if(kFlags, [name](const NvlinkFlag& flag) {
    return llvm::is_contained(llvm::split(flag.names, ' '), llvm::StringRef(name));
  });
  return found == std::end(kFlags) ? nullptr : found;
}

std::string_view TakeWord(std::span<const std::string_view>& words) {
  const std::string_view word = words.front();
  words = words.subspan(1);
  return word;
}

// The value follows `=` in the word, or is the next word.
std::string_view TakeValue(std::string_view word, std::span<const std::string_view>& rest) {
  if (const size_t sign = word.find('='); sign != word.npos) return word.substr(sign + 1);
  if (rest.empty()) Fail("%s needs a value", word);
  return TakeWord(rest);
}

// Replaces each -optf FILE by the words in FILE.
void Expand(std::span<const std::string_view> words, int depth, int& file_count, Words& expanded) {
  while (!words.empty()) {
    const std::string_view word = TakeWord(words);
    const std::string_view name = word.substr(0, word.find('='));
    if (name != "-optf" && name != "--options-file") {
      expanded.push_back(word);
      continue;
    }
    for (const llvm::StringRef path : llvm::split(TakeValue(word, words), ',')) {
      if (depth >= kMaxTextNesting || ++file_count > kMaxTextFiles) {
        Fail("%s: options files nest more than %d deep, or number more than %d", path.str(),
             kMaxTextNesting, kMaxTextFiles);
      }
      const char* const argument = CopyString("@" + path.str());
      Expand(ExpandResponseFiles({&argument, 1}), depth + 1, file_count, expanded);
    }
  }
}

void ApplyFlag(std::string_view word, std::span<const std::string_view>& rest, Options& options) {
  Use use = {options, word.substr(0, word.find('=')), {}};
  const NvlinkFlag* flag = Find(use.flag.substr(word.starts_with("--") ? 2 : 1));
  if (flag == nullptr) {  // -lNAME, -LDIR or -m64.
    use.flag = word.substr(0, 2);
    use.value = word.substr(2);
    if (use.flag == "-l" || use.flag == "-L" || use.flag == "-m") flag = Find(word.substr(1, 1));
    if (flag == nullptr) Fail("unknown option %s; --help lists the options", word);
  } else if (flag->value != kNone) {
    use.value = TakeValue(word, rest);
  } else if (use.flag != word) {
    Fail("%s takes no value", use.flag);
  }
  if (flag->value != kList) return flag->apply(use);
  for (const llvm::StringRef item : llvm::split(use.value, ',')) {
    flag->apply({options, use.flag, item});
  }
}

}  // namespace

Options* ParseNvlinkOptions(std::span<const char* const> arguments) {
  Words words;
  int file_count = 0;
  Expand(ExpandResponseFiles(arguments), 0, file_count, words);
  ArenaVector<const char*> own_flags;
  for (const std::string_view word : words) {
    if (IsOwnFlag(word)) own_flags.push_back(CopyString(word));
  }
  std::erase_if(words, IsOwnFlag);

  Options& options = *ParseOptions(own_flags);
  options.output = {};
  for (std::span<const std::string_view> rest = words; !rest.empty();) {
    const std::string_view word = TakeWord(rest);
    if (word.size() < 2 || word.front() != '-') {
      options.inputs.push_back({InputSpec::Kind::kFile, word});
    } else {
      ApplyFlag(word, rest, options);
    }
  }
  if (options.help || options.version) return &options;
  if (options.gpu_architecture.empty()) Fail("no GPU is named; give -arch=sm_NN");
  if (options.output.empty() && !options.gpu_architecture.starts_with("compute_")) {
    Fail("no output is named; give -o FILE");
  }
  return &options;
}

std::string NvlinkHelpText() {
  std::string text =
      "Usage: nvlink -arch=sm_NN -o FILE [options] FILE...\n\n"
      "This is toylink, standing in for NVIDIA's nvlink. It links the relocatable device code of\n"
      "objects, archives, fatbins and cubins into one cubin.\n\n"
      "Options:\n";
  const auto add = [&text](std::string_view usage, std::string_view help) {
    if (!help.empty()) absl::StrAppendFormat(&text, "  %-31s %s\n", usage, help);
  };
  for (const NvlinkFlag& flag : kFlags) add(flag.usage, flag.help);
  add("-optf FILE,...", "Read more arguments from FILE");
  return text +
         "\ntoylink's --threads=N and its options for memory and time reports work too.\n"
         "For sm_100 and later, LTO, -r, and code that exists only as PTX, use NVIDIA's nvlink.\n";
}

}  // namespace coppice::toylink
