#include "tools/toylink/driver/targets.h"

#include "tools/toylink/cuda/target.h"
#include "tools/toylink/read/read.h"
#include "tools/toylink/x86_64/target.h"

namespace coppice::toylink {

void ChooseTarget(Link& link) {
  const ObjectFile* first = FirstObject(link);
  const uint16_t machine = first ? first->header().e_machine : uint16_t{elf::EM_X86_64};
  if (machine != elf::EM_X86_64 && machine != elf::EM_CUDA) {
    Fail("%s: for another machine (ELF machine %d); toylink links for x86-64 and CUDA",
         first->name(), machine);
  }
  const bool for_gpu = machine == elf::EM_CUDA || !link.options.gpu_architecture.empty();
  link.target = for_gpu ? cuda::NewTarget(link) : x86_64::NewTarget(link);
}

}  // namespace coppice::toylink
