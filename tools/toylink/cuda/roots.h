// Chooses the functions that stay whether or not anything calls them.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_ROOTS_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_ROOTS_H_

#include <span>
#include <string_view>

#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// With -g, every function. Otherwise the kernels that the options name, or else those that match
// one of `host_kernels`, in which `*` stands for any text; or all kernels if there are no patterns.
// Entities must be bound.
ArenaVector<const Entity*> ChooseRoots(const Program& program,
                                       std::span<const std::string_view> host_kernels);

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_ROOTS_H_
