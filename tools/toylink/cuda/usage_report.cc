#include "tools/toylink/cuda/usage_report.h"

#include <string>

#include "tools/toylink/cuda/attributes.h"

namespace coppice::toylink::cuda {
namespace {

uint64_t SizeOf(const OutputSection* section) { return section ? section->header.sh_size : 0; }

std::string DescribeBank(uint32_t bank, const OutputSection* section) {
  return section ? absl::StrFormat(", %d bytes cmem[%d]", SizeOf(section), bank) : "";
}

}  // namespace

// The units have nvlink's names, which people and scripts look for.
void ReportUsage(const Program& program) {
  Link& link = program.link;
  link.diagnostics.Note(absl::StrFormat(
      "%d bytes gmem%s",
      SizeOf(link.FindSection(".nv.global")) + SizeOf(link.FindSection(".nv.global.init")),
      DescribeBank(kConstantBank, link.FindSection(".nv.constant3"))));
  for (const Kernel& kernel : program.kernels) {
    const Part* parameters = kernel.function->parameters;
    link.diagnostics.Note(absl::StrFormat(
        "%s: used %d registers, used %d barriers, %s stack, %d bytes smem%s%s",
        kernel.function->entity->name, kernel.registers, BarriersOf(program, kernel),
        kernel.stack_size == kUnboundedStack ? "unbounded" : std::to_string(kernel.stack_size),
        SizeOf(kernel.shared),
        DescribeBank(kParameterBank, parameters ? parameters->section->output : nullptr),
        DescribeBank(kLiteralBank, kernel.literal_bank)));
  }
}

}  // namespace coppice::toylink::cuda
