// --dependency-file: what the output was made from, for make or ninja.

#ifndef COPPICE_TOOLS_TOYLINK_WRITE_DEPENDENCY_FILE_H_
#define COPPICE_TOOLS_TOYLINK_WRITE_DEPENDENCY_FILE_H_

#include <string>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// A rule with every input as a prerequisite, and an empty rule for each, so that a build goes on
// after one is deleted. Fails on a path with a line break, which no rule can hold.
std::string DependencyRules(const Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_WRITE_DEPENDENCY_FILE_H_
