// Finds the files that a device link names, and what each of them holds, as nvlink does.

#ifndef COPPICE_TOOLS_TOYLINK_CONTAINERS_OPEN_CONTAINERS_H_
#define COPPICE_TOOLS_TOYLINK_CONTAINERS_OPEN_CONTAINERS_H_

#include <string_view>

#include "tools/toylink/containers/host_object.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink::containers {

// A file, or a member of an archive.
struct Container {
  std::string_view name;
  Bytes bytes;
  InputFile* source;
  bool in_archive = false;
  bool is_device_runtime = false;  // It comes from libcudadevrt.a.

  // A bare fatbin or cubin is one module, whose id is made from its path. A cubin has no entries.
  enum class Kind : uint8_t { kIgnored, kHostObject, kFatbin, kCubin };
  Kind kind = Kind::kIgnored;
  HostObject contents = {};
};

// In the order of the link: the files, and then the libraries. Every member of an archive counts,
// and an archive counts once. A library that cannot be found is left to the host link.
ArenaVector<Container> OpenContainers(Link& link);

}  // namespace coppice::toylink::containers

#endif  // COPPICE_TOOLS_TOYLINK_CONTAINERS_OPEN_CONTAINERS_H_
