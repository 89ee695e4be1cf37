#include "tools/toylink/targets.h"

#include "tools/toylink/read/read.h"
#include "tools/toylink/x86_64/target.h"

namespace coppice::toylink {

void ChooseTarget(Link& link) {
  const ObjectFile* first = FirstObject(link);
  const uint16_t machine = first ? first->header().e_machine : uint16_t{elf::EM_X86_64};
  if (machine != elf::EM_X86_64) {
    Fail("%s: for another machine (ELF machine %d); toylink links for x86-64", first->name(),
         machine);
  }
  link.target = x86_64::NewTarget(link);
}

}  // namespace coppice::toylink
