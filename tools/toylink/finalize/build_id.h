// --build-id.

#ifndef COPPICE_TOOLS_TOYLINK_FINALIZE_BUILD_ID_H_
#define COPPICE_TOOLS_TOYLINK_FINALIZE_BUILD_ID_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Before layout. Returns null if no ID is asked for.
OutputSection* AddBuildIdSection(Link& link);

// After everything else is written. A hashed ID is the SHA-1 of the xxHash64 of each written run,
// which spares reading the output again.
void WriteBuildId(Link& link, const OutputSection& section);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_FINALIZE_BUILD_ID_H_
