#include "tools/toylink/cuda/driver_functions.h"

#include <algorithm>
#include <utility>

namespace coppice::toylink::cuda {
namespace {

constexpr std::string_view kFunctions[] = {
    "vprintf", "vfprintf", "malloc", "free", "__assertfail", "__profile",
    // Graphs.
    "cudaGraphLaunch", "cudaGraphSetConditional", "cudaGraphKernelNodeSetEnabled",
    "cudaGraphKernelNodeSetGridDim", "cudaGraphKernelNodeSetParam",
    "cudaGraphKernelNodeUpdatesApply",
    // What the device runtime is built on.
    "cnpCtxSynchronize", "cnpDeviceGetAttribute", "cnpEventCreate", "cnpEventDestroy",
    "cnpEventRecord", "cnpFuncGetAttribute", "cnpGetCacheConfig", "cnpGetDevice",
    "cnpGetDeviceCount", "cnpGetLastError", "cnpGetLimit", "cnpGetParameterBuffer",
    "cnpGetParameterBufferV2", "cnpGetSharedMemConfig", "cnpLaunchDevice", "cnpLaunchDeviceV2",
    "cnpSetLastError", "cnpStreamCreate", "cnpStreamDestroy", "cnpStreamWaitEvent"};

}  // namespace

bool DriverSupplies(std::string_view function) {
  return function.starts_with("__cuda_syscall") || std::ranges::count(kFunctions, function) != 0;
}

void UndefinedFunctions::Add(const ObjectFile& cubin) {
  NameBudget names(cubin);
  const PackedArray<ElfSymbol> symbols = cubin.symbols();
  for (size_t i = cubin.first_global(); i < symbols.size(); ++i) {
    const ElfSymbol symbol = symbols[i];
    if (symbol.getType() != elf::STT_FUNC || symbol.getBinding() == elf::STB_LOCAL) continue;
    const std::string_view name = names.Charge(cubin.SymbolName(symbol));
    const auto [entry, is_new] = is_defined_.try_emplace(name, true);
    if (symbol.st_shndx != elf::SHN_UNDEF) {
      count_ -= !std::exchange(entry->second, true);
    } else if (is_new && !DriverSupplies(name)) {
      entry->second = false;
      ++count_;
    }
  }
}

}  // namespace coppice::toylink::cuda
