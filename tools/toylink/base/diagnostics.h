// Prints errors and warnings.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_DIAGNOSTICS_H_
#define COPPICE_TOOLS_TOYLINK_BASE_DIAGNOSTICS_H_

#include <string>
#include <string_view>

#include "tools/toylink/base/error.h"

namespace llvm {
class raw_ostream;
}

namespace coppice::toylink {

// For the thread that runs the phases only: workers throw, which keeps the order of messages fixed.
class Diagnostics {
 public:
  explicit Diagnostics(llvm::raw_ostream& stream) : stream_(stream) {}

  // Sets the thread's failure flag: the phase goes on, and the next one does not start.
  void Error(std::string_view message);

  // Prints the first few of the messages as errors, and counts the rest.
  void Report(const LinkError& error);

  void Warn(std::string_view message);
  void Note(std::string_view message) { Print("note", message); }

  void set_fatal_warnings(bool fatal) { fatal_warnings_ = fatal; }
  void set_no_warnings(bool quiet) { no_warnings_ = quiet; }
  void set_color(bool color) { color_ = color; }

  // Has each later message end by naming `target`, where several links print to one terminal.
  void set_target(std::string_view target) { suffix_ = absl::StrFormat(" (target: %s)", target); }

 private:
  void Print(std::string_view severity, std::string_view message);

  llvm::raw_ostream& stream_;
  bool fatal_warnings_ = false;
  bool no_warnings_ = false;
  bool color_ = false;
  std::string suffix_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_DIAGNOSTICS_H_
