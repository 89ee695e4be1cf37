#include "tools/toylink/base/diagnostics.h"

#include <algorithm>
#include <string>

#include "absl/strings/str_split.h"
#include "llvm/Support/raw_ostream.h"
#include "runtime/internal/printable.h"
#include "runtime/memory/context.h"

namespace coppice::toylink {
namespace {

constexpr size_t kMaxReportedMessages = 20;

}  // namespace

void Diagnostics::Error(std::string_view message) {
  Print("error", message);
  SetFailed();
}

void Diagnostics::Report(const LinkError& error) {
  const size_t shown = std::min(error.messages.size(), kMaxReportedMessages);
  for (size_t i = 0; i < shown; ++i) Error(error.messages[i]);
  if (shown < error.messages.size()) {
    Error(absl::StrFormat("and %d more errors", error.messages.size() - shown));
  }
}

void Diagnostics::Warn(std::string_view message) {
  if (no_warnings_) return;
  if (fatal_warnings_) return Error(message);
  Print("warning", message);
}

void Diagnostics::Print(std::string_view severity, std::string_view message) {
  std::string line = color_ ? absl::StrFormat("toylink: \033[1;31m%s:\033[0m ", severity)
                            : absl::StrFormat("toylink: %s: ", severity);
  // Names come from the inputs, and must not steer the terminal.
  for (const absl::string_view part : absl::StrSplit(std::string(message) + suffix_, '\n'))
    line += internal::Printable({part.data(), part.size()}) + '\n';
  stream_ << line;
}

}  // namespace coppice::toylink
