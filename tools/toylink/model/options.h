// What the command line asks for.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice::toylink {

struct InputFile;

// Ends the refusal of device code that is sound, but beyond toylink.
inline constexpr std::string_view kUseNvlink = "use NVIDIA's nvlink for this link";

// One item of the command line, or of a script, that names an input or brackets some.
struct InputSpec {
  // Objects between kLazyStart and kLazyEnd are linked on demand, like the members of an archive.
  enum class Kind : uint8_t { kFile, kLibrary, kGroupStart, kGroupEnd, kLazyStart, kLazyEnd };

  Kind kind = Kind::kFile;
  std::string_view name = {};
  bool whole_archive = false;
  bool static_only = false;
  bool binary = false;        // The file is not read as an object: its bytes become data.
  InputFile* file = nullptr;  // If it is open already, or exists only in memory.
};

// NAME=BASE+OFFSET, from --defsym or a script. Without a base the symbol is absolute.
struct SymbolAssignment {
  std::string_view name;
  std::string_view base;
  uint64_t offset = 0;
  bool provide = false;  // Only if something refers to the name and nothing else defines it.
  bool hidden = false;
};

enum class Strip : uint8_t { kNothing, kDebug, kAll };
enum class Discard : uint8_t { kNothing, kTemporaries, kLocals };
enum class Compression : uint8_t { kZlib, kZlibGnu, kZstd };
enum class SectionOrder : uint8_t { kAsGiven, kByName, kByAlignment };
enum class CommonOrder : uint8_t { kAsGiven, kAscending, kDescending };  // By alignment.
enum class Severity : uint8_t { kNone, kWarning, kError };
enum class Color : uint8_t { kNever, kOnTerminal, kAlways };

struct BuildId {
  enum class Kind : uint8_t { kNone, kHash, kRandom, kFixed };

  Kind kind = Kind::kNone;
  size_t size = 0;
  std::string_view fixed = {};
};

// What only a link of CUDA device code asks for.
struct DeviceOptions {
  std::string_view register_file;
  ArenaVector<std::string_view> kernels_used;  // Parts of names.
  bool use_host_info = true;
  bool keep_system_libraries = false;
  bool debug = false;
  bool name_shared_variables = true;  // With `debug`.
  bool report_usage = false;
  bool name_architecture = false;  // In messages.
  bool warn_of_missing_code = true;
  bool warn_of_recursion = true;
};

// Lives, with all its text, in the arena that was current when it was parsed.
struct Options {
  bool help = false;
  bool version = false;       // Print it and stop.
  bool show_version = false;  // Print it and link.

  ArenaVector<InputSpec> inputs;
  ArenaVector<std::string_view> library_paths;
  std::string_view sysroot;
  bool ignore_script_search_paths = false;
  ArenaVector<std::string_view> export_lists;  // Must exist, though nothing is exported.
  bool has_dynamic_linker = false;
  std::string_view gpu_architecture;  // As in "sm_80".
  DeviceOptions device;

  std::string_view entry = "_start";
  bool entry_given = false;  // If so, a script's ENTRY does not count.
  ArenaVector<std::string_view> undefined;
  ArenaVector<std::string_view> required;
  ArenaVector<std::string_view> wrapped;
  ArenaVector<SymbolAssignment> assignments;
  bool allow_multiple_definition = false;
  bool allow_undefined = false;
  bool warn_undefined = false;
  bool warn_instead_of_failing = false;  // About duplicate and missing symbols.
  bool warn_common = false;
  bool warn_skipped_libraries = true;
  std::optional<bool> warn_executable_stack;  // By default, if it is an object that asks for it.
  bool warn_writable_code = false;
  Severity missing_cet = Severity::kNone;  // An object is not marked for IBT and shadow stacks.
  ArenaVector<std::string_view> traced;
  bool fatal_warnings = false;
  bool no_warnings = false;
  bool demangle = true;
  Color color = Color::kNever;

  std::string_view output = "a.out";
  std::string_view map;  // "-" is standard output.
  std::string_view dependency_file;
  bool trace = false;
  bool pie = false;
  bool pack_relative_relocs = false;
  bool bind_now = false;
  bool emit_relocs = false;
  bool gc_sections = false;
  bool gc_keep_exported = false;
  bool start_stop_gc = false;  // __start_ and __stop_ symbols do not keep their sections.
  bool print_gc_sections = false;
  bool eh_frame_hdr = true;
  bool relax = true;
  bool relro = true;
  bool separate_code = true;  // Otherwise constants share the code's segment.
  bool keep_text_prefixes = false;
  ArenaVector<std::string_view> unique_sections;  // Shell patterns, each followed by a NUL.
  SectionOrder section_order = SectionOrder::kAsGiven;
  CommonOrder common_order = CommonOrder::kAsGiven;
  bool compress_debug_sections = false;
  Compression compression = Compression::kZlib;
  std::optional<bool> executable_stack;  // By default, if an object asks for it.
  uint64_t stack_size = 0;
  uint64_t max_page_size = 0;
  uint64_t common_page_size = 0;
  std::optional<uint64_t> image_base;
  Strip strip = Strip::kNothing;
  Discard discard = Discard::kTemporaries;
  BuildId build_id;
  std::string_view package_metadata;
  uint32_t x86_features =
      0;  // GNU_PROPERTY_X86_FEATURE_1_* bits to claim, whatever the inputs say.
  uint32_t x86_isa_needed = 0;  // Bit N is x86-64-v(N+1).

  size_t threads = 0;
  size_t memory_limit = 0;
  std::optional<int> memory_stats;
  bool phase_stats = false;
  ArenaVector<std::string_view> memory_reports;
  std::string_view time_trace;
  std::string_view heap_profile;

  ArenaVector<std::string_view> warnings;  // About the command line itself.
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_
