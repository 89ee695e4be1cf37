// Linker scripts that name inputs and symbols, such as Debian's libm.a, but say nothing of layout.

#ifndef COPPICE_TOOLS_TOYLINK_READ_SCRIPT_H_
#define COPPICE_TOOLS_TOYLINK_READ_SCRIPT_H_

#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/input_files.h"
#include "tools/toylink/model/options.h"

namespace coppice::toylink {

struct Script {
  ArenaVector<InputSpec> inputs;
  ArenaVector<std::string_view> search_paths;
  std::string_view entry;
  ArenaVector<std::string_view> undefined;
  ArenaVector<SymbolAssignment> assignments;
};

// Reads INPUT, GROUP, AS_NEEDED, SEARCH_DIR, OUTPUT_FORMAT, OUTPUT_ARCH, ENTRY, EXTERN, PROVIDE,
// PROVIDE_HIDDEN, HIDDEN and assignments, and refuses other commands by name. The inputs take their
// modes from `origin`, which named the script. The names are views of the file, or live in the
// current arena.
Script ParseScript(const InputFile& file, const InputSpec& origin);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_SCRIPT_H_
