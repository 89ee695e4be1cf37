#include "tools/toylink/init/flags.h"

#include <algorithm>

#include "llvm/Support/FileSystem.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/init/keywords.h"
#include "tools/toylink/init/values.h"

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
  Fail("%s: dynamic linking is not supported; link with -static or -static-pie", c.flag);
}

void Refuse(Context& c) { Fail("%s is not supported", c.flag); }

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

void BracketLazyObjects(Context& c, bool start) {
  if (std::exchange(c.in_lazy_objects, start) == start)
    Fail("%s %s --start-lib", c.flag, start ? "after another" : "without");
  c.AddInput(start ? Kind::kLazyStart : Kind::kLazyEnd);
}

void SetInputFormat(Context& c) {
  c.mode.binary = ParseChoice<bool>(
      c.flag, c.value,
      {{"binary", true}, {"elf64-x86-64", false}, {"elf", false}, {"default", false}});
}

void AddAssignment(Context& c) {
  const std::optional<SymbolAssignment> assignment = TryParseAssignment(c.value);
  if (!assignment)
    Fail("--defsym needs NAME=NUMBER, NAME=SYMBOL or NAME=SYMBOL+NUMBER, not '%s'", c.value);
  c.options.assignments.push_back(*assignment);
}

void SetCompression(Context& c) {
  using enum Compression;
  c.options.compression = ParseChoice<Compression>(c.flag, c.value,
                                                   {{"none", kZlib},
                                                    {"zlib", kZlib},
                                                    {"zlib-gabi", kZlib},
                                                    {"zlib-gnu", kZlibGnu},
                                                    {"zstd", kZstd}});
  c.options.compress_debug_sections = c.value != "none";
}

void SetSectionOrder(Context& c) {
  using enum SectionOrder;
  c.options.section_order = ParseChoice<SectionOrder>(
      c.flag, c.value, {{"name", kByName}, {"alignment", kByAlignment}, {"none", kAsGiven}});
}

void SetCommonOrder(Context& c) {
  using enum CommonOrder;
  c.options.common_order = ParseChoice<CommonOrder>(
      c.flag, c.value, {{"", kDescending}, {"descending", kDescending}, {"ascending", kAscending}});
}

void SetColor(Context& c) {
  using enum Color;
  c.options.color = ParseChoice<Color>(
      c.flag, c.value,
      {{"", kOnTerminal}, {"auto", kOnTerminal}, {"always", kAlways}, {"never", kNever}});
}

void AddUniqueSections(Context& c) {
  if (c.value.empty()) Fail("%s without a pattern is not supported", c.flag);
  c.options.unique_sections.push_back(CopyText(c.value));
}

// With a folder it is -rpath. With a file it would take that file's symbols.
void CheckRunPath(Context& c) {
  if (llvm::sys::fs::is_regular_file(llvm::StringRef(c.value)))
    Fail("%s with a file (--just-symbols) is not supported", c.flag);
}

void SetRelocationPacking(Context& c) {
  c.options.pack_relative_relocs = c.value.ends_with("relr");
  if (c.value != "relr" && c.value != "none") IgnoreWithWarning(c);
}

// toylink has no script whose silence would make a section an orphan.
void CheckOrphanHandling(Context& c) {
  if (c.value == "warn") return IgnoreWithWarning(c);
  if (c.value != "place") Fail("%s=%s is not supported", c.flag, c.value);
}

void NoteExport(Context& c) { c.export_flag = c.flag; }

void SetUnresolvedSymbols(Context& c) {
  c.options.allow_undefined = ParseChoice<bool>(c.flag, c.value,
                                                {{"report-all", false},
                                                 {"ignore-all", true},
                                                 {"ignore-in-object-files", true},
                                                 {"ignore-in-shared-libs", false}});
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
    {"start-lib", kNone, [](Context& c) { BracketLazyObjects(c, true); },
     "", "Treat the next objects as members of an archive"},
    {"end-lib", kNone, [](Context& c) { BracketLazyObjects(c, false); }, "", "End those objects"},
    {"b format", kRequired, SetInputFormat, "FORMAT", "Take the next files as binary data, or as elf64-x86-64"},
    {"nostdlib", kNone, Set<&Options::ignore_script_search_paths>},
    {"whole-archive", kNone, [](Context& c) { c.mode.whole_archive = true; },
     "", "Take every member of the next archives"},
    {"no-whole-archive", kNone, [](Context& c) { c.mode.whole_archive = false; },
     "", "Take members on demand again"},
    {"static Bstatic dn non_shared", kNone, [](Context& c) { c.mode.static_only = c.wants_static = true; }},
    {"Bdynamic dy call_shared", kNone, [](Context& c) { c.mode.static_only = false; }},
    {"push-state", kNone, [](Context& c) { c.saved_modes.push_back(c.mode); }},
    {"pop-state", kNone, PopState},
    {"T script", kRequired, [](Context& c) { c.AddInput(Kind::kFile, c.value); },
     "FILE", "Read a script that names inputs and symbols"},

    {"e entry", kRequired, [](Context& c) { SetText<&Options::entry>(c), c.options.entry_given = true; },
     "SYMBOL", "Start at SYMBOL (default _start)"},
    {"u undefined", kRequired, Append<&Options::undefined>, "SYMBOL", "Pull SYMBOL from an archive, and keep it"},
    {"require-defined", kRequired, Append<&Options::required>, "SYMBOL", "As -u, and fail if it is not found"},
    {"defsym", kRequired, AddAssignment, "NAME=VALUE", "Define NAME as a number, or a symbol plus one"},
    {"wrap", kRequired, Append<&Options::wrapped>, "SYMBOL", "Send references to __wrap_SYMBOL"},
    {"allow-multiple-definition", kNone, Set<&Options::allow_multiple_definition>,
     "", "Keep the first of several definitions"},
    {"unresolved-symbols", kRequired, SetUnresolvedSymbols, "HOW", "report-all (default) or ignore-all"},
    {"warn-unresolved-symbols", kNone, Set<&Options::warn_undefined>},
    {"error-unresolved-symbols", kNone, Set<&Options::warn_undefined, false>},
    {"no-undefined", kNone, Set<&Options::allow_undefined, false>},
    {"noinhibit-exec", kNone, Set<&Options::warn_instead_of_failing>,
     "", "Only warn of duplicate and undefined symbols"},
    {"y trace-symbol", kRequired, Append<&Options::traced>, "SYMBOL", "Say which files mention SYMBOL"},
    {"warn-common", kNone, Set<&Options::warn_common>, "", "Warn when a common symbol meets another definition"},
    {"no-warn-common", kNone, Set<&Options::warn_common, false>},
    {"warn-execstack", kNone, Set<&Options::warn_executable_stack>},
    {"no-warn-execstack", kNone, Set<&Options::warn_executable_stack, false>},
    {"warn-rwx-segments", kNone, Set<&Options::warn_writable_code>},
    {"no-warn-rwx-segments", kNone, Set<&Options::warn_writable_code, false>},
    {"w no-warnings", kNone, Set<&Options::no_warnings>, "", "Print no warnings"},
    {"demangle", kOptional, Set<&Options::demangle>},
    {"no-demangle", kNone, Set<&Options::demangle, false>, "", "Show symbols as the objects spell them"},
    {"color-diagnostics", kOptional, SetColor},
    {"no-color-diagnostics", kNone, Set<&Options::color, Color::kNever>},
    {"fatal-warnings", kNone, Set<&Options::fatal_warnings>, "", "Treat warnings as errors"},
    {"no-fatal-warnings", kNone, Set<&Options::fatal_warnings, false>},

    {"pie pic-executable", kNone, Set<&Options::pie>, "", "With -static, make a position-independent program"},
    {"no-pie", kNone, Set<&Options::pie, false>},
    {"pack-dyn-relocs", kRequired, SetRelocationPacking},
    {"q emit-relocs", kNone, Set<&Options::emit_relocs>, "", "Keep the relocations in the output"},
    {"gc-sections", kNone, Set<&Options::gc_sections>, "", "Drop sections that nothing refers to"},
    {"no-gc-sections", kNone, Set<&Options::gc_sections, false>},
    {"gc-keep-exported", kNone, Set<&Options::gc_keep_exported>, "", "But keep global symbols that are not hidden"},
    {"print-gc-sections", kNone, Set<&Options::print_gc_sections>, "", "List the dropped sections"},
    {"no-print-gc-sections", kNone, Set<&Options::print_gc_sections, false>},
    {"s strip-all", kNone, Set<&Options::strip, Strip::kAll>, "", "Leave out symbols and debug information"},
    {"S strip-debug", kNone, [](Context& c) { c.options.strip = std::max(c.options.strip, Strip::kDebug); },
     "", "Leave out debug information"},
    {"x discard-all", kNone, Set<&Options::discard, Discard::kLocals>, "", "Leave out local symbols"},
    {"X discard-locals", kNone, Set<&Options::discard, Discard::kTemporaries>},
    {"discard-none", kNone, Set<&Options::discard, Discard::kNothing>},
    {"compress-debug-sections", kRequired, SetCompression, "HOW", "zlib, zlib-gnu, zstd or none (default)"},
    {"build-id", kOptional, [](Context& c) { c.options.build_id = ParseBuildId(c.value); },
     "STYLE", "Add an ID: sha1, md5, fast, uuid, 0xHEX or none"},
    {"package-metadata", kOptional, [](Context& c) { c.options.package_metadata = DecodePercents(c.value); },
     "JSON", "Add a .note.package"},
    {"sort-section", kRequired, SetSectionOrder, "KEY", "Order input sections by name or alignment"},
    {"sort-common", kOptional, SetCommonOrder},
    {"unique", kOptional, AddUniqueSections, "PATTERN", "Give matching sections outputs of their own names"},
    {"rosegment", kNone, Set<&Options::separate_code>},
    {"no-rosegment", kNone, Set<&Options::separate_code, false>},
    {"eh-frame-hdr", kNone, Set<&Options::eh_frame_hdr>},
    {"no-eh-frame-hdr", kNone, Set<&Options::eh_frame_hdr, false>, "", "Leave out the unwinder's search table"},
    {"relax", kNone, Set<&Options::relax>},
    {"no-relax", kNone, Set<&Options::relax, false>, "", "Keep loads from the GOT as they are"},
    {"image-base Ttext-segment", kRequired, [](Context& c) { c.options.image_base = ParseAddress(c.flag, c.value); },
     "ADDRESS", "Load the program at ADDRESS"},
    {"z", kRequired, [](Context& c) { ApplyKeyword(c.value, c.options); },
     "KEYWORD", "[no]relro, [no]execstack, pack-relative-relocs, ibt, shstk, stack-size=N..."},
    {"m", kRequired, CheckEmulation},
    {"arch", kRequired, SetText<&Options::gpu_architecture>, "sm_NN", "Link the inputs' device code for this GPU"},
    {"g", kNone, [](Context& c) { c.options.device.debug = true; }, "", "Keep all device functions, for a debugger"},
    {"ignore-host-info", kNone, [](Context& c) { c.options.device.use_host_info = false; },
     "", "Keep kernels that host code never names"},
    {"Map", kRequired, SetText<&Options::map>, "FILE", "Write a link map to FILE"},
    {"M print-map", kNone, [](Context& c) { c.options.map = "-"; }, "", "Print a link map"},
    {"dependency-file", kRequired, SetText<&Options::dependency_file>, "FILE", "Write the inputs as a rule for make"},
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
    {"heap-profile", kRequired, SetText<&Options::heap_profile>, "FILE", "Write a heap profile for pprof"},
    {"help", kNone, Set<&Options::help>, "", "Print this text"},
    {"version", kNone, Set<&Options::version>, "", "Print the version"},
    {"v V", kNone, Set<&Options::show_version>},

    {"I dynamic-linker", kRequired, Set<&Options::has_dynamic_linker>},
    {"no-dynamic-linker", kNone, [](Context& c) { c.options.has_dynamic_linker = false, c.wants_static = true; }},
    {"shared Bshareable", kNone, RefuseDynamic},
    {"r i relocatable Ur", kNone, RefuseRelocatable},
    {"N omagic n nmagic", kNone, RefuseLayout},
    {"Ttext Tdata Tbss Trodata-segment Tldata-segment section-start oformat", kRequired, RefuseLayout},
    {"just-symbols retain-symbols-file", kRequired, Refuse},
    {"orphan-handling", kRequired, CheckOrphanHandling},

    // A program is the same without these, but the user has asked for something that it will lack.
    {"cref gdb-index stats print-memory-usage", kNone, IgnoreWithWarning},
    {"icf", kRequired, [](Context& c) { c.value == "none" ? Ignore(c) : IgnoreWithWarning(c); }},

    // These choose dynamic symbols, which only a position-independent program could have.
    {"E export-dynamic", kNone, NoteExport},
    {"no-export-dynamic", kNone, [](Context& c) { c.export_flag = {}; }},
    {"export-dynamic-symbol", kRequired, NoteExport},
    {"dynamic-list", kRequired, [](Context& c) { NoteExport(c), Append<&Options::export_lists>(c); }},
    {"version-script", kRequired, [](Context& c) { c.has_version_script = true, Append<&Options::export_lists>(c); }},
    {"no-undefined-version", kNone, [](Context& c) { c.checks_versions = true; }},
    {"undefined-version", kNone, [](Context& c) { c.checks_versions = false; }},

    // For shared libraries and their loader.
    {"R", kRequired, CheckRunPath},
    {"hash-style rpath rpath-link h soname exclude-libs init fini", kRequired, Ignore},
    {"as-needed no-as-needed allow-shlib-undefined no-allow-shlib-undefined enable-new-dtags "
     "disable-new-dtags Bsymbolic Bsymbolic-functions Bno-symbolic copy-dt-needed-entries "
     "no-copy-dt-needed-entries add-needed no-add-needed default-symver", kNone, Ignore},
    // For LTO objects, which are refused when met.
    {"plugin plugin-opt", kRequired, Ignore},
    // For tuning another linker.
    {"O hash-size", kRequired, [](Context& c) { ParseNumber(c.flag, c.value, 0, UINT32_MAX); }},
    {"no-keep-memory reduce-memory-overheads no-fork", kNone, Ignore},
    // What toylink does anyway, or warnings about what it treats as an error.
    {"EL d dc dp no-omagic check-sections no-check-sections warn-once no-ld-generated-unwind-info "
     "warn-textrel warn-shared-textrel no-warn-mismatch", kNone, Ignore},
    {"no-warn-search-mismatch", kNone, Set<&Options::warn_skipped_libraries, false>},
};
// clang-format on

}  // namespace

void FlagContext::AddInput(InputSpec::Kind kind, std::string_view name) {
  options.inputs.push_back({kind, name, mode.whole_archive, mode.static_only, mode.binary});
}

void FlagContext::Finish() {
  if (in_lazy_objects) AddInput(Kind::kLazyEnd);
  for (; open_groups > 0; --open_groups) AddInput(Kind::kGroupEnd);
  const auto warn = [this](std::string_view ignored) {
    flag = ignored;
    IgnoreWithWarning(*this);
  };
  if (has_version_script && checks_versions) warn("--no-undefined-version");
  if (options.emit_relocs) {
    if (options.strip == Strip::kAll) Fail("--emit-relocs needs the symbols that -s leaves out");
    options.discard = Discard::kNothing;  // Relocations may refer to any of them.
  }
  if (!options.pie) return;
  flag = "-pie";
  if (options.has_dynamic_linker || !wants_static) RefuseDynamic(*this);
  // The C library takes the address of the ELF header for the distance that the program has moved.
  if (options.image_base.value_or(0) != 0) Fail("-pie needs an image base of 0");
  if (!export_flag.empty()) warn(export_flag);
}

std::span<const Flag> AllFlags() { return kFlags; }

}  // namespace coppice::toylink
