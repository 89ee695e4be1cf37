#include "tools/toylink/merge/merge.h"

#include "tools/toylink/merge/gather.h"
#include "tools/toylink/merge/resolve.h"
#include "tools/toylink/read/inputs.h"

namespace coppice::toylink {

void Merge(Link& link) {
  ResolveSymbols(link);
  GatherSections(link);
  std::exchange(link.inputs, nullptr)->arena->Destroy();
  link.target->Merge(link);
}

}  // namespace coppice::toylink
