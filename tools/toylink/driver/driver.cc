#include "tools/toylink/driver/driver.h"

#include <new>
#include <string>

#include "absl/cleanup/cleanup.h"
#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/context.h"
#include "runtime/memory/out_of_memory.h"
#include "runtime/version.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/containers/device_inputs.h"
#include "tools/toylink/driver/reports.h"
#include "tools/toylink/driver/targets.h"
#include "tools/toylink/init/command_line.h"
#include "tools/toylink/init/nvlink_command_line.h"
#include "tools/toylink/merge/merge.h"
#include "tools/toylink/model/link.h"
#include "tools/toylink/read/read.h"
#include "tools/toylink/write/dependency_file.h"
#include "tools/toylink/write/link_map.h"

namespace coppice::toylink {
namespace {

// Build systems look for the last words to learn which flags a linker takes.
constexpr const char* kVersion = "toylink " COPPICE_VERSION " (compatible with GNU linkers)\n";

// Not a LinkError: after one of those, a phase goes on to look for more.
struct OutOfMemory {
  std::string message;
};

[[noreturn]] void ThrowOutOfMemory(const AllocationFailure& failure) {
  std::string message = absl::StrFormat("out of memory: '%s' could not get %d bytes",
                                        failure.arena->name(), failure.size);
  if (failure.limited_by != nullptr)
    absl::StrAppendFormat(&message, " within the --memory-limit of %d", failure.limit);
  throw OutOfMemory{std::move(message)};
}

void Flush(llvm::raw_fd_ostream& out) {
  out.flush();
  if (out.has_error()) Fail("cannot write to standard output: %s", out.error().message());
}

void ConfigureMessages(const Options& options, Diagnostics& diagnostics,
                       const llvm::raw_ostream& err) {
  SetDemangling(options.demangle);
  diagnostics.set_color(options.color == Color::kAlways ||
                        (options.color == Color::kOnTerminal && err.is_displayed()));
  diagnostics.set_fatal_warnings(options.fatal_warnings);
  diagnostics.set_no_warnings(options.no_warnings);
  if (options.device.name_architecture) diagnostics.set_target(options.gpu_architecture);
  for (const std::string_view warning : options.warnings) diagnostics.Warn(warning);
}

// Prints the help or the version, if asked. Returns whether there is anything to link.
bool AnswerQuestions(const Options& options, Dialect dialect, llvm::raw_fd_ostream& out) {
  if (options.help) out << (dialect == Dialect::kNvlink ? NvlinkHelpText() : HelpText());
  if (options.version || options.show_version) out << kVersion;
  Flush(out);
  if (options.help || options.version || (options.show_version && options.inputs.empty()))
    return false;
  if (options.inputs.empty()) Fail("no input files; --help lists the options");
  return true;
}

void WriteListings(const Link& link, llvm::raw_fd_ostream& out) {
  if (link.options.trace) {
    for (const ObjectFile* file : link.files) out << file->name() << '\n';
  }
  if (link.options.map == "-") {
    out << LinkMap(link);
  } else if (!link.options.map.empty()) {
    WriteTextFile(link.options.map, LinkMap(link));
  }
  if (!link.options.dependency_file.empty())
    WriteTextFile(link.options.dependency_file, DependencyRules(link));
  Flush(out);
}

void WriteRegisterFile(const Options& options, const containers::DeviceInputs& inputs) {
  const std::string_view path = options.device.register_file;
  if (!path.empty()) WriteTextFile(path, containers::RegisterFile(inputs));
}

void RunPhases(std::span<const char* const> arguments, Dialect dialect, Diagnostics& diagnostics,
               llvm::raw_fd_ostream& out, llvm::raw_ostream& err) {
  PhaseWatch phases;
  // Starts a phase, unless an earlier one has set the failure flag.
  const auto begin = [&phases](std::string_view phase) {
    if (!HasFailed()) phases.Begin(phase);
    return !HasFailed();
  };

  // After init, the options are final.
  if (!begin("init")) return;
  const UniqueArena option_parser = MakeArena("option parser");
  ArenaScope in_option_parser(option_parser.get());
  const Options& options =
      *(dialect == Dialect::kNvlink ? ParseNvlinkOptions(arguments) : ParseOptions(arguments));
  ConfigureMessages(options, diagnostics, err);
  if (!AnswerQuestions(options, dialect, out)) return;
  phases.Configure(options);
  const UniqueArena memory_space =
      MakeArena("memory space", nullptr, {.limit = options.memory_limit});
  ArenaScope in_memory_space(memory_space.get());
  Link link(options, diagnostics);

  // After read, the inputs and the target are: every library is found, and every script is read.
  if (!begin("read")) return;
  const bool unpacks = !options.gpu_architecture.empty();
  const auto device = unpacks ? containers::UnpackInputs(link) : containers::DeviceInputs();
  if (device.leaves_link_to_driver) return WriteRegisterFile(options, device);
  Read(link, unpacks ? device.cubins : options.inputs);
  if (!HasFailed()) ChooseTarget(link, device.host_kernels);

  // After merge, the contents are: which files take part, which definition each symbol has, and
  // which input sections stay, how large they are and in which output section.
  if (!begin("merge")) return;
  Merge(link);

  // After layout, every address is, and so are the segments and the order of the sections.
  if (!begin("layout")) return;
  link.target->Layout(link);

  // After relocate, the bytes of code, data and debug information are, in a file without a name.
  if (!begin("relocate")) return;
  link.output.Open(options.output, /*executable=*/true);
  link.output.Reserve(link.file_size);
  link.target->Relocate(link);

  // After finalize, the whole file is: it has its symbol table, headers and build ID.
  if (!begin("finalize")) return;
  link.target->Finalize(link);

  // After write, the file has its name. Until then, an earlier output is untouched.
  if (!begin("write")) return;
  WriteListings(link, out);
  WriteRegisterFile(options, device);
  if (WantsReportFiles(options)) WriteReportFiles(options, phases.End());
  link.output.Commit();  // Last of all that can fail, so that a failure leaves the earlier output.
  PrintReports(link, phases.End(), err);
}

}  // namespace

int Main(std::span<const char* const> arguments, llvm::raw_fd_ostream& out, llvm::raw_ostream& err,
         Dialect dialect) {
  const OutOfMemoryHandler previous = SetOutOfMemoryHandler(ThrowOutOfMemory);
  const absl::Cleanup restore = [previous] {
    SetOutOfMemoryHandler(previous);
    SetFailed(false);
  };
  SetFailed(false);
  Diagnostics diagnostics(err);
  try {
    RunPhases(arguments, dialect, diagnostics, out, err);
  } catch (const LinkError& error) {
    diagnostics.Report(error);
  } catch (const OutOfMemory& error) {
    diagnostics.Error(error.message);
  } catch (const std::bad_alloc&) {
    diagnostics.Error("out of memory");
  }
  return HasFailed() ? 1 : 0;
}

}  // namespace coppice::toylink
