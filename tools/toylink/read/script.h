// The linker scripts that stand in for libraries, such as Debian's libm.a.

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
};

// Reads INPUT, GROUP, AS_NEEDED, SEARCH_DIR, OUTPUT_FORMAT and OUTPUT_ARCH, and refuses other
// commands by name. The inputs take their modes from `origin`, which named the script.
Script ParseScript(const InputFile& file, const InputSpec& origin);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_SCRIPT_H_
