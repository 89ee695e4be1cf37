// The functions that a linked cubin may leave undefined, because the driver supplies them.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_DRIVER_FUNCTIONS_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_DRIVER_FUNCTIONS_H_

#include <cstddef>
#include <string_view>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/model/object_file.h"

namespace coppice::toylink::cuda {

bool DriverSupplies(std::string_view function);

// Tells whether some cubins want a function that neither they nor the driver have. It keeps views
// of their names.
class UndefinedFunctions {
 public:
  void Add(const ObjectFile& cubin);
  bool any() const { return count_ != 0; }

 private:
  ArenaFlatHashMap<std::string_view, bool> is_defined_;
  size_t count_ = 0;
};

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_DRIVER_FUNCTIONS_H_
