#include "tools/toylink/driver/targets.h"

#include "tools/toylink/cuda/target.h"
#include "tools/toylink/read/read.h"
#include "tools/toylink/x86_64/target.h"

namespace coppice::toylink {
namespace {

// Only a host program can obey these. The CUDA target refuses more, by what it can do.
void RefuseProgramOptions(const Link& link) {
  const Options& options = link.options;
  const std::pair<bool, std::string_view> kUses[] = {
      {options.pie, "-pie"},
      {options.emit_relocs, "--emit-relocs"},
      {!options.package_metadata.empty(), "--package-metadata"},
      {!options.unique_sections.empty(), "--unique"},
      {options.gc_keep_exported, "--gc-keep-exported"},
      {options.warn_instead_of_failing, "--noinhibit-exec"},
      {link.entry != options.entry || link.undefined.size() != options.undefined.size() ||
           link.assignments.size() != options.assignments.size(),
       "a script that names symbols"}};
  for (const auto& [used, name] : kUses) {
    if (used) Fail("%s is not supported when linking cubins", name);
  }
}

}  // namespace

void ChooseTarget(Link& link, std::span<const std::string_view> host_kernels) {
  const ObjectFile* first = FirstObject(link);
  const uint16_t machine = first ? first->header().e_machine : uint16_t{elf::EM_X86_64};
  if (machine != elf::EM_X86_64 && machine != elf::EM_CUDA) {
    Fail("%s: for another machine (ELF machine %d); toylink links for x86-64 and CUDA",
         first->name(), machine);
  }
  const bool for_gpu = machine == elf::EM_CUDA || !link.options.gpu_architecture.empty();
  if (for_gpu) RefuseProgramOptions(link);
  link.target = for_gpu ? cuda::NewTarget(link, host_kernels) : x86_64::NewTarget(link);
}

}  // namespace coppice::toylink
