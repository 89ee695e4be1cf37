// Finds and opens the files that the command line names.

#ifndef COPPICE_TOOLS_TOYLINK_READ_OPEN_INPUTS_H_
#define COPPICE_TOOLS_TOYLINK_READ_OPEN_INPUTS_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Fills Inputs::steps and Inputs::libraries, and adds to the Link what scripts say about symbols.
// Reports every file that cannot be read.
void OpenInputs(Link& link, std::span<const InputSpec> specs);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_OPEN_INPUTS_H_
