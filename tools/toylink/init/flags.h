// The table of flags, which both the parser and --help read.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_FLAGS_H_
#define COPPICE_TOOLS_TOYLINK_INIT_FLAGS_H_

#include <cstdint>
#include <span>
#include <string_view>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// What a flag acts on: the options, and the modes that apply to the inputs after it.
struct FlagContext {
  void AddInput(InputSpec::Kind kind, std::string_view name = {});

  // After the last flag: closes what is open, and checks the flags against each other.
  void Finish();

  Options& options;
  std::string_view flag = {};  // As the user spelled it.
  std::string_view value = {};
  InputSpec mode = {};
  ArenaVector<InputSpec> saved_modes = {};
  int open_groups = 0;
  bool in_lazy_objects = false;
  bool wants_static = false;          // -static or --no-dynamic-linker was given.
  std::string_view export_flag = {};  // The last flag that asks for dynamic symbols.
  bool has_version_script = false;
  bool checks_versions = false;
};

struct Flag {
  enum class Value : uint8_t { kNone, kRequired, kOptional };

  std::string_view names;  // Separated by spaces, without dashes.
  Value value;
  void (*apply)(FlagContext&);
  std::string_view value_name = {};
  std::string_view help = {};  // Flags without are left out of --help.
};

std::span<const Flag> AllFlags();

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_FLAGS_H_
