// Expands @FILE arguments. LLVM's splitter is not used because it takes a quote that is never
// closed in silence, and turns a continued line into an argument with a newline.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_RESPONSE_FILES_H_
#define COPPICE_TOOLS_TOYLINK_INIT_RESPONSE_FILES_H_

#include <span>
#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice::toylink {

// Replaces each @FILE by the words in FILE, which white space separates unless it is in quotes or
// follows a backslash. The result lives in the current arena.
ArenaVector<std::string_view> ExpandResponseFiles(std::span<const char* const> arguments);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_RESPONSE_FILES_H_
