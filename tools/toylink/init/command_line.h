// The init phase: turns the command line into Options.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_COMMAND_LINE_H_
#define COPPICE_TOOLS_TOYLINK_INIT_COMMAND_LINE_H_

#include <span>
#include <string>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// Parses GNU ld's command line, without the program's name, into the current arena.
Options* ParseOptions(std::span<const char* const> arguments);

std::string HelpText();

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_COMMAND_LINE_H_
