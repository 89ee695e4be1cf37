// Turns the inputs of a device link into cubins, so that no phase need know where they came from.

#ifndef COPPICE_TOOLS_TOYLINK_CONTAINERS_DEVICE_INPUTS_H_
#define COPPICE_TOOLS_TOYLINK_CONTAINERS_DEVICE_INPUTS_H_

#include <string>
#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink::containers {

struct DeviceInputs {
  // The architecture is virtual: the driver links the PTX, and only the register file is wanted.
  bool leaves_link_to_driver = false;

  ArenaVector<InputSpec> cubins;
  ArenaVector<std::string_view> module_ids;  // Also of modules without code for this GPU.

  // Patterns for the kernels that host code names. Empty if that is not known for all of it.
  ArenaVector<std::string_view> host_kernels;
};

// For the architecture that the options name. The result lives in the current arena.
DeviceInputs UnpackInputs(Link& link);

// The text that nvcc compiles into the code that registers the linked cubin with the CUDA runtime.
std::string RegisterFile(const DeviceInputs& inputs);

}  // namespace coppice::toylink::containers

#endif  // COPPICE_TOOLS_TOYLINK_CONTAINERS_DEVICE_INPUTS_H_
