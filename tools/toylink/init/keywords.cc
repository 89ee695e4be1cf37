#include "tools/toylink/init/keywords.h"

#include <algorithm>
#include <bit>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/init/values.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {
namespace {

struct Switch {
  std::string_view on;
  std::string_view off;
  bool Options::*member;
};

constexpr Switch kSwitches[] = {
    {"relro", "norelro", &Options::relro},
    {"now", "lazy", &Options::bind_now},
    {"undefs", "defs", &Options::allow_undefined},
    {"separate-code", "noseparate-code", &Options::separate_code},
    {"pack-relative-relocs", "nopack-relative-relocs", &Options::pack_relative_relocs},
    {"start-stop-gc", "nostart-stop-gc", &Options::start_stop_gc},
    {"keep-text-section-prefix", "nokeep-text-section-prefix", &Options::keep_text_prefixes}};

constexpr std::string_view kIsaLevels[] = {"x86-64-baseline", "x86-64-v2", "x86-64-v3",
                                           "x86-64-v4"};

constexpr std::string_view kWithoutEffect[] = {
    // Only a dynamic loader would read these.
    "combreloc", "nocombreloc", "nocopyreloc", "nodelete", "nodlopen", "nodefaultlib", "nodump",
    "origin", "initfirst", "interpose", "global", "nodynamic-undefined-weak",
    // No static C library can relocate read-only memory, so that is an error under all three.
    "text", "notext", "textoff",
    // Stubs always start with endbr64.
    "ibtplt"};

uint64_t ParsePageSize(std::string_view flag, std::string_view text) {
  const uint64_t size = ParseNumber(flag, text, 1, kMaxAlignment);
  if (!std::has_single_bit(size)) Fail("%s=%s: not a power of two", flag, text);
  return size;
}

}  // namespace

void ApplyKeyword(std::string_view text, Options& options) {
  const std::string_view keyword = text.substr(0, text.find('='));
  const std::string_view value = text.substr(std::min(keyword.size() + 1, text.size()));
  for (const auto& [on, off, member] : kSwitches) {
    if (text != on && text != off) continue;
    options.*member = text == on;
    return;
  }
  if (const auto* level = std::ranges::find(kIsaLevels, text); level != std::end(kIsaLevels)) {
    options.x86_isa_needed |= 1U << (level - kIsaLevels);
  } else if (text == "ibt") {
    options.x86_features |= elf::GNU_PROPERTY_X86_FEATURE_1_IBT;
  } else if (text == "shstk") {
    options.x86_features |= elf::GNU_PROPERTY_X86_FEATURE_1_SHSTK;
  } else if (keyword == "cet-report") {
    options.missing_cet = ParseChoice<Severity>(
        "-z cet-report", value,
        {{"none", Severity::kNone}, {"warning", Severity::kWarning}, {"error", Severity::kError}});
  } else if (text == "execstack" || text == "noexecstack") {
    options.executable_stack = text == "execstack";
  } else if (text == "muldefs") {
    options.allow_multiple_definition = true;
  } else if (keyword == "stack-size") {
    options.stack_size = ParseNumber("-z stack-size", value, 0, kMaxImageSize);
  } else if (keyword == "max-page-size") {
    options.max_page_size = ParsePageSize("-z max-page-size", value);
  } else if (keyword == "common-page-size") {
    options.common_page_size = ParsePageSize("-z common-page-size", value);
  } else if (std::ranges::count(kWithoutEffect, text) == 0) {
    options.warnings.push_back(CopyText(absl::StrFormat("unknown keyword -z %s is ignored", text)));
  }
}

}  // namespace coppice::toylink
