#include "tools/toylink/cuda/architecture.h"

#include <algorithm>

#include "tools/toylink/cuda/format.h"

namespace coppice::toylink::cuda {
namespace {

constexpr Architecture kArchitectures[] = {{75}, {80}, {86}, {87}, {88}, {89}, {90}, {90, true}};
constexpr const char* kSupported = "toylink links for sm_75 to sm_90a";

// From the lowest byte up, e_flags has this value, the architecture, zero and a section index.
constexpr uint32_t kPlainFlags = 0x04;
constexpr uint32_t kFixedFlagsMask = 0x00ff00ff;
constexpr uint32_t kLargestNoteIndex = 0xff;  // Stands for any larger one too.

}  // namespace

bool Architecture::Runs(uint32_t cubin_number) const {
  // sm_87 and sm_88 stand apart.
  const auto is_in_family = [](uint32_t n) { return n == 80 || n == 86 || n == 89; };
  return cubin_number == number ||
         (cubin_number < number && is_in_family(cubin_number) && is_in_family(number));
}

std::string Architecture::name() const {
  return absl::StrFormat("%s_%d%s", is_virtual ? "compute" : "sm", number, specific ? "a" : "");
}

Architecture ParseArchitecture(const Options& options) {
  for (Architecture architecture : kArchitectures) {
    if (options.gpu_architecture == architecture.name()) return architecture;
    // A link for a virtual one has no result but the register file.
    architecture.is_virtual = !options.device.register_file.empty();
    if (options.gpu_architecture == architecture.name()) return architecture;
  }
  Fail("-arch=%s is not supported: %s; %s", options.gpu_architecture, kSupported, kUseNvlink);
}

uint32_t ArchitectureOf(const ObjectFile& file) {
  const FileHeader header = file.header();
  if (header.e_ident[elf::EI_OSABI] != kOsAbi ||
      header.e_ident[elf::EI_ABIVERSION] != kAbiVersion) {
    file.Corrupt("cubin ABI 0x%x version %d is not supported; compile with CUDA 13, or %s",
                 header.e_ident[elf::EI_OSABI], header.e_ident[elf::EI_ABIVERSION], kUseNvlink);
  }
  const uint32_t number = header.e_flags >> 8 & 0xff;
  if (std::ranges::count(kArchitectures, number, &Architecture::number) == 0) {
    file.Corrupt("sm_%d is not supported: %s; %s", number, kSupported, kUseNvlink);
  }
  if ((header.e_flags & kFixedFlagsMask) != kPlainFlags) {
    file.Corrupt("ELF flags 0x%x are not supported; %s", header.e_flags, kUseNvlink);
  }
  return number;
}

uint32_t HeaderFlags(Architecture architecture, const OutputSection& toolkit_note) {
  return kPlainFlags | architecture.number << 8 |
         std::min(toolkit_note.index, kLargestNoteIndex) << 24;
}

}  // namespace coppice::toylink::cuda
