// Makes the records of the sections that take part in the link.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_GATHER_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_GATHER_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Fills each file's `kept` and `sections`, and the `section`, `value` and `type` of the symbols
// that files define. Common symbols get sections of their own, in Link::commons.
void GatherSections(Link& link);

// Makes the live sections members of their outputs, in the order of the files, and adds the outputs
// to Link::sections. An output takes its members' permissions, and the type of the first that has
// bytes.
void AssignMembers(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_GATHER_H_
