// What the command line asks for.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice::toylink {

// One item of the command line, or of a script, that names an input or brackets some.
struct InputSpec {
  enum class Kind : uint8_t { kFile, kLibrary, kGroupStart, kGroupEnd };

  Kind kind = Kind::kFile;
  std::string_view name = {};
  bool whole_archive = false;
  bool static_only = false;
};

// --defsym NAME=BASE+OFFSET. Without a base the symbol is absolute.
struct SymbolAssignment {
  std::string_view name;
  std::string_view base;
  uint64_t offset = 0;
};

enum class Strip : uint8_t { kNothing, kDebug, kAll };
enum class Discard : uint8_t { kNothing, kTemporaries, kLocals };

struct BuildId {
  enum class Kind : uint8_t { kNone, kHash, kRandom, kFixed };

  Kind kind = Kind::kNone;
  size_t size = 0;
  std::string_view fixed = {};
};

// Lives, with all its text, in the arena that was current when it was parsed.
struct Options {
  bool help = false;
  bool version = false;       // Print it and stop.
  bool show_version = false;  // Print it and link.

  ArenaVector<InputSpec> inputs;
  ArenaVector<std::string_view> library_paths;
  std::string_view sysroot;
  bool has_dynamic_linker = false;
  std::string_view gpu_architecture;  // As in "sm_80".

  std::string_view entry = "_start";
  ArenaVector<std::string_view> undefined;
  ArenaVector<std::string_view> required;
  ArenaVector<std::string_view> wrapped;
  ArenaVector<SymbolAssignment> assignments;
  bool allow_multiple_definition = false;
  bool allow_undefined = false;
  bool warn_undefined = false;
  bool fatal_warnings = false;

  std::string_view output = "a.out";
  std::string_view map;  // "-" is standard output.
  bool trace = false;
  bool gc_sections = false;
  bool print_gc_sections = false;
  bool eh_frame_hdr = true;
  bool relax = true;
  bool relro = true;
  bool compress_debug_sections = false;
  std::optional<bool> executable_stack;  // By default, if an object asks for it.
  uint64_t stack_size = 0;
  uint64_t max_page_size = 0;
  std::optional<uint64_t> image_base;
  Strip strip = Strip::kNothing;
  Discard discard = Discard::kTemporaries;
  BuildId build_id;

  size_t threads = 0;
  size_t memory_limit = 0;
  std::optional<int> memory_stats;
  bool phase_stats = false;
  ArenaVector<std::string_view> memory_reports;
  std::string_view time_trace;

  ArenaVector<std::string_view> warnings;  // About the command line itself.
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_OPTIONS_H_
