// Symbol names as messages show them.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_DEMANGLE_H_
#define COPPICE_TOOLS_TOYLINK_BASE_DEMANGLE_H_

#include <string>
#include <string_view>

namespace coppice::toylink {

// Demangles a C++ or Rust name. Other names, and those that might take unreasonably long to spell
// out, come back as they are, cut to 4,096 bytes.
std::string Demangle(std::string_view name);

// For --no-demangle. It holds for the whole process; call it while no other thread is linking.
void SetDemangling(bool enabled);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_DEMANGLE_H_
