#include "tools/toylink/init/flags.h"

#include <bit>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/init/values.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {
namespace {

using enum Flag::Value;
using Context = FlagContext;
using Kind = InputSpec::Kind;

template <auto kMember, auto kValue = true>
void Set(Context& c) {
  c.options.*kMember = kValue;
}

template <auto kMember>
void SetText(Context& c) {
  if (c.value.empty()) Fail("%s needs a value", c.flag);
  c.options.*kMember = c.value;
}

template <auto kMember>
void Append(Context& c) {
  (c.options.*kMember).push_back(c.value);
}

void Ignore(Context& /*c*/) {}

// For extras that a program runs without.
void IgnoreWithWarning(Context& c) {
  c.options.warnings.push_back(
      CopyText(absl::StrFormat("%s is not supported, and is ignored", c.flag)));
}

void RefuseDynamic(Context& c) {
  Fail(
      "%s: dynamic linking and position-independent executables are not supported; link with "
      "-static",
      c.flag);
}

void RefuseRelocatable(Context& c) { Fail("%s: relocatable output is not supported", c.flag); }

void RefuseLayout(Context& c) {
  Fail("%s: custom section layouts are not supported; -Ttext-segment moves the whole program",
       c.flag);
}

void EndGroup(Context& c) {
  if (--c.open_groups < 0) Fail("%s without --start-group", c.flag);
  c.AddInput(Kind::kGroupEnd);
}

void PopState(Context& c) {
  if (c.saved_modes.empty()) Fail("--pop-state without --push-state");
  c.mode = c.saved_modes.back();
  c.saved_modes.pop_back();
}

void CheckEmulation(Context& c) {
  if (c.value != "elf_x86_64")
    Fail("-m %s is for another machine; only elf_x86_64 is supported", c.value);
}

void SetCompression(Context& c) {
  c.options.compress_debug_sections =
      c.value == "zlib" || c.value == "zlib-gabi" || c.value == "zlib-gnu";
  if (!c.options.compress_debug_sections && c.value != "none") {
    Fail("%s=%s is not supported; use zlib or none", c.flag, c.value);
  }
}

void SetUnresolvedSymbols(Context& c) {
  c.options.allow_undefined = c.value == "ignore-all" || c.value == "ignore-in-object-files";
  if (!c.options.allow_undefined && c.value != "report-all" && c.value != "ignore-in-shared-libs") {
    Fail("%s needs report-all or ignore-all, not '%s'", c.flag, c.value);
  }
}

void AddMemoryReport(Context& c) {
  if (!c.value.ends_with(".json") && !c.value.ends_with(".html")) {
    Fail("%s needs a file name that ends in .json or .html, not '%s'", c.flag, c.value);
  }
  c.options.memory_reports.push_back(c.value);
}

void SetStat(Context& c) {
  if (c.value != "phase-wise") Fail("%s needs phase-wise, not '%s'", c.flag, c.value);
  c.options.phase_stats = true;
}

// These -z keywords mean nothing to a static executable.
bool IsIgnoredKeyword(std::string_view keyword) {
  for (const std::string_view ignored : {"now",
                                         "lazy",
                                         "defs",
                                         "undefs",
                                         "text",
                                         "notext",
                                         "textoff",
                                         "separate-code",
                                         "noseparate-code",
                                         "combreloc",
                                         "nocombreloc",
                                         "nocopyreloc",
                                         "nodelete",
                                         "nodlopen",
                                         "nodefaultlib",
                                         "nodump",
                                         "origin",
                                         "initfirst",
                                         "interpose",
                                         "global",
                                         "pack-relative-relocs",
                                         "nopack-relative-relocs",
                                         "nostart-stop-gc",
                                         "keep-text-section-prefix",
                                         "common-page-size",
                                         "cet-report",
                                         "ibt",
                                         "ibtplt",
                                         "shstk"}) {
    if (keyword == ignored) return true;
  }
  return false;
}

void ApplyKeyword(Context& c) {
  const std::string_view keyword = c.value.substr(0, c.value.find('='));
  const std::string_view value = c.value.substr(std::min(keyword.size() + 1, c.value.size()));
  if (keyword == "relro" || keyword == "norelro") {
    c.options.relro = keyword == "relro";
  } else if (keyword == "execstack" || keyword == "noexecstack") {
    c.options.executable_stack = keyword == "execstack";
  } else if (keyword == "muldefs") {
    c.options.allow_multiple_definition = true;
  } else if (keyword == "stack-size") {
    c.options.stack_size = ParseNumber("-z stack-size", value, 0, kMaxImageSize);
  } else if (keyword == "max-page-size") {
    c.options.max_page_size = ParseNumber("-z max-page-size", value, 1, kMaxAlignment);
    if (!std::has_single_bit(c.options.max_page_size)) Fail("-z %s: not a power of two", c.value);
  } else if (!IsIgnoredKeyword(keyword)) {
    c.options.warnings.push_back(
        CopyText(absl::StrFormat("unknown keyword -z %s is ignored", c.value)));
  }
}

// clang-format off
constexpr Flag kFlags[] = {
    {"o output", kRequired, SetText<&Options::output>, "FILE", "Write the program to FILE (default a.out)"},
    {"l library", kRequired, [](Context& c) { c.AddInput(Kind::kLibrary, c.value); },
     "NAME", "Link libNAME.a, or with :FILE that file"},
    {"L library-path", kRequired, Append<&Options::library_paths>, "DIR", "Look for libraries in DIR"},
    {"sysroot", kRequired, [](Context& c) { c.options.sysroot = c.value; },
     "DIR", "What a leading = in a library path stands for"},
    {"( start-group", kNone, [](Context& c) { ++c.open_groups, c.AddInput(Kind::kGroupStart); },
     "", "Search the next archives again and again"},
    {") end-group", kNone, EndGroup, "", "End a group"},
    {"whole-archive", kNone, [](Context& c) { c.mode.whole_archive = true; },
     "", "Take every member of the next archives"},
    {"no-whole-archive", kNone, [](Context& c) { c.mode.whole_archive = false; },
     "", "Take members on demand again"},
    {"static Bstatic dn non_shared", kNone, [](Context& c) { c.mode.static_only = true; }},
    {"Bdynamic dy call_shared", kNone, [](Context& c) { c.mode.static_only = false; }},
    {"push-state", kNone, [](Context& c) { c.saved_modes.push_back(c.mode); }},
    {"pop-state", kNone, PopState},
    {"T script", kRequired, [](Context& c) { c.AddInput(Kind::kFile, c.value); },
     "FILE", "Read a script of INPUT and GROUP commands"},

    {"e entry", kRequired, SetText<&Options::entry>, "SYMBOL", "Start at SYMBOL (default _start)"},
    {"u undefined", kRequired, Append<&Options::undefined>, "SYMBOL", "Pull SYMBOL from an archive, and keep it"},
    {"require-defined", kRequired, Append<&Options::required>, "SYMBOL", "As -u, and fail if it is not found"},
    {"defsym", kRequired, [](Context& c) { c.options.assignments.push_back(ParseAssignment(c.value)); },
     "NAME=VALUE", "Define NAME as a number, or a symbol plus one"},
    {"wrap", kRequired, Append<&Options::wrapped>, "SYMBOL", "Send references to __wrap_SYMBOL"},
    {"allow-multiple-definition", kNone, Set<&Options::allow_multiple_definition>,
     "", "Keep the first of several definitions"},
    {"unresolved-symbols", kRequired, SetUnresolvedSymbols, "HOW", "report-all (default) or ignore-all"},
    {"warn-unresolved-symbols", kNone, Set<&Options::warn_undefined>},
    {"error-unresolved-symbols", kNone, Set<&Options::warn_undefined, false>},
    {"fatal-warnings", kNone, Set<&Options::fatal_warnings>, "", "Treat warnings as errors"},
    {"no-fatal-warnings", kNone, Set<&Options::fatal_warnings, false>},

    {"gc-sections", kNone, Set<&Options::gc_sections>, "", "Drop sections that nothing refers to"},
    {"no-gc-sections", kNone, Set<&Options::gc_sections, false>},
    {"print-gc-sections", kNone, Set<&Options::print_gc_sections>, "", "List the dropped sections"},
    {"no-print-gc-sections", kNone, Set<&Options::print_gc_sections, false>},
    {"s strip-all", kNone, Set<&Options::strip, Strip::kAll>, "", "Leave out symbols and debug information"},
    {"S strip-debug", kNone, [](Context& c) { c.options.strip = std::max(c.options.strip, Strip::kDebug); },
     "", "Leave out debug information"},
    {"x discard-all", kNone, Set<&Options::discard, Discard::kLocals>, "", "Leave out local symbols"},
    {"X discard-locals", kNone, Set<&Options::discard, Discard::kTemporaries>},
    {"discard-none", kNone, Set<&Options::discard, Discard::kNothing>},
    {"compress-debug-sections", kRequired, SetCompression, "HOW", "zlib or none (default)"},
    {"build-id", kOptional, [](Context& c) { c.options.build_id = ParseBuildId(c.value); },
     "STYLE", "Add an ID: sha1, md5, fast, uuid, 0xHEX or none"},
    {"eh-frame-hdr", kNone, Set<&Options::eh_frame_hdr>},
    {"no-eh-frame-hdr", kNone, Set<&Options::eh_frame_hdr, false>, "", "Leave out the unwinder's search table"},
    {"relax", kNone, Set<&Options::relax>},
    {"no-relax", kNone, Set<&Options::relax, false>, "", "Keep loads from the GOT as they are"},
    {"image-base Ttext-segment", kRequired, [](Context& c) { c.options.image_base = ParseAddress(c.flag, c.value); },
     "ADDRESS", "Load the program at ADDRESS"},
    {"z", kRequired, ApplyKeyword, "KEYWORD", "[no]relro, [no]execstack, muldefs, stack-size=N, max-page-size=N"},
    {"m", kRequired, CheckEmulation},
    {"arch", kRequired, SetText<&Options::gpu_architecture>, "sm_NN", "Check that the inputs are cubins for this GPU"},
    {"Map", kRequired, SetText<&Options::map>, "FILE", "Write a link map to FILE"},
    {"M print-map", kNone, [](Context& c) { c.options.map = "-"; }, "", "Print a link map"},
    {"t trace verbose", kNone, Set<&Options::trace>, "", "Print the name of each object that is linked"},

    {"threads thread-count", kRequired, [](Context& c) { c.options.threads = ParseNumber(c.flag, c.value, 1, 1024); },
     "N", "Use N threads; the output is the same for any N"},
    {"no-threads", kNone, Set<&Options::threads, size_t{1}>},
    {"memory-limit", kRequired, [](Context& c) { c.options.memory_limit = ParseSize(c.flag, c.value); },
     "SIZE", "Fail if the link's arenas need more (512K, 64M, 2G)"},
    {"memory-stats", kOptional,
     [](Context& c) { c.options.memory_stats = c.value.empty() ? 1 : ParseNumber(c.flag, c.value, 0, 2); },
     "LEVEL", "Print the arenas before teardown, at level 0, 1 or 2"},
    {"stat", kRequired, SetStat, "phase-wise", "Print each phase's memory and time"},
    {"memory-report", kRequired, AddMemoryReport, "FILE", "Write the arenas to FILE.json or FILE.html"},
    {"time-trace", kRequired, SetText<&Options::time_trace>, "FILE", "Write the phases as a Chrome trace"},
    {"help", kNone, Set<&Options::help>, "", "Print this text"},
    {"version", kNone, Set<&Options::version>, "", "Print the version"},
    {"v V", kNone, Set<&Options::show_version>},

    {"I dynamic-linker", kRequired, Set<&Options::has_dynamic_linker>},
    {"no-dynamic-linker", kNone, Set<&Options::has_dynamic_linker, false>},
    {"shared Bshareable pie pic-executable", kNone, RefuseDynamic},
    {"r i relocatable Ur q emit-relocs", kNone, RefuseRelocatable},
    {"N omagic n nmagic", kNone, RefuseLayout},
    {"Ttext Tdata Tbss section-start oformat", kRequired, RefuseLayout},

    // What drivers and build systems pass, and a static link has no use for.
    {"plugin plugin-opt hash-style O rpath rpath-link h soname version-script dynamic-list exclude-libs "
     "export-dynamic-symbol sort-section icf init fini hash-size pack-dyn-relocs orphan-handling", kRequired, Ignore},
    {"as-needed no-as-needed nostdlib no-pie E export-dynamic no-export-dynamic no-undefined g EL d dc dp "
     "allow-shlib-undefined no-allow-shlib-undefined enable-new-dtags disable-new-dtags Bsymbolic "
     "Bsymbolic-functions copy-dt-needed-entries no-copy-dt-needed-entries add-needed no-add-needed "
     "no-undefined-version undefined-version warn-common warn-once warn-execstack no-warn-execstack "
     "warn-rwx-segments no-warn-rwx-segments no-warn-mismatch no-warn-search-mismatch no-keep-memory "
     "reduce-memory-overheads no-fork no-color-diagnostics no-demangle Bno-symbolic default-symver "
     "warn-shared-textrel warn-textrel check-sections no-check-sections rosegment no-rosegment no-omagic", kNone, Ignore},
    {"cref gdb-index stats print-memory-usage", kNone, IgnoreWithWarning},
    {"sort-common color-diagnostics demangle", kOptional, Ignore},
};
// clang-format on

}  // namespace

void FlagContext::AddInput(InputSpec::Kind kind, std::string_view name) {
  options.inputs.push_back({kind, name, mode.whole_archive, mode.static_only});
}

std::span<const Flag> AllFlags() { return kFlags; }

}  // namespace coppice::toylink
