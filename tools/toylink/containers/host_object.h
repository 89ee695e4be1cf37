// What nvcc puts into a host object for the device link.

#ifndef COPPICE_TOOLS_TOYLINK_CONTAINERS_HOST_OBJECT_H_
#define COPPICE_TOOLS_TOYLINK_CONTAINERS_HOST_OBJECT_H_

#include <string_view>

#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/bytes.h"
#include "tools/toylink/model/object_file.h"

namespace coppice::toylink::containers {

// All views are of the object's bytes.
struct HostObject {
  // One compiled source's relocatable device code, and the name by which its host code knows it.
  struct Module {
    std::string_view id;
    Bytes entries;  // Of its fatbin.
  };

  ArenaVector<Module> modules;  // Several, if `ld -r` has merged objects.

  // In the result of an earlier device link: the ids of the modules that it holds.
  ArenaVector<std::string_view> linked_ids;

  // Whether it says which kernels its host code names; and those, as patterns with `*`.
  bool lists_kernels = false;
  ArenaVector<std::string_view> kernels;
};

HostObject ReadHostObject(const ObjectFile& file);

}  // namespace coppice::toylink::containers

#endif  // COPPICE_TOOLS_TOYLINK_CONTAINERS_HOST_OBJECT_H_
