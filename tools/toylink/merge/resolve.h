// Symbol resolution: which archive members join the link, and which definition each name gets.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_RESOLVE_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_RESOLVE_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Fills Link::files, and sets the `file`, `index` and `definition` of each symbol. Reports
// duplicates and objects for another machine. Drops from Link::assignments what a script provides
// and nothing wants.
//
// Members are loaded in the order that GNU ld would load them, since that decides which of several
// definitions is used and the order of constructors. Where GNU ld would then give up on a symbol
// that an earlier archive has, that archive supplies it.
void ResolveSymbols(Link& link);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_RESOLVE_H_
