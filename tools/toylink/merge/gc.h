// --gc-sections.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_GC_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_GC_H_

#include <span>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Clears `live` in each loadable section that cannot be reached through relocations from `roots`,
// from the sections that start-up code runs, or from those that a __start_ or __stop_ symbol stands
// for.
void CollectGarbage(Link& link, std::span<Symbol* const> roots);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_GC_H_
