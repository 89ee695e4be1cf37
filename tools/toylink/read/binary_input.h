// -b binary: any file as data.

#ifndef COPPICE_TOOLS_TOYLINK_READ_BINARY_INPUT_H_
#define COPPICE_TOOLS_TOYLINK_READ_BINARY_INPUT_H_

#include "tools/toylink/base/input_files.h"

namespace coppice::toylink {

// Returns an x86-64 object, in the current arena, whose .data is the file's bytes. It defines
// _binary_PATH_start, _end and _size, where PATH has _ for all but its letters and digits.
InputFile& WrapInObject(const InputFile& file);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_BINARY_INPUT_H_
