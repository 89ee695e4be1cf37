// The init phase under the name nvlink.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_NVLINK_COMMAND_LINE_H_
#define COPPICE_TOOLS_TOYLINK_INIT_NVLINK_COMMAND_LINE_H_

#include <span>
#include <string>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// Parses nvlink's command line, without the program's name, into the current arena.
Options* ParseNvlinkOptions(std::span<const char* const> arguments);

std::string NvlinkHelpText();

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_NVLINK_COMMAND_LINE_H_
