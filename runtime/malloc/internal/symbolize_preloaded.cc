// Names stack frames in the shared library. abseil's symbolizer brings a dozen libraries with it,
// so it is in libcoppice_symbolize.so, which only a process under COPPICE_CHECKS=debug loads.
// Without that file, exported names still show.

#include <dlfcn.h>
#include <limits.h>

#include <cstdio>
#include <cstring>

#include "runtime/malloc/internal/symbolize_plugin.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/checks/symbolize.h"

namespace coppice::internal {
namespace {

constinit decltype(&coppice_symbolize) plugin = nullptr;

// Now rather than at the report, which may hold the heap's locks.
[[gnu::constructor(102)]] void LoadPlugin() {
  Dl_info self;
  if (Arena::Root()->checks() != Checks::kDebug || dladdr(&plugin, &self) == 0) return;
  const char* slash = strrchr(self.dli_fname, '/');
  const int folder_length = slash != nullptr ? slash + 1 - self.dli_fname : 0;
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%.*slibcoppice_symbolize.so", folder_length, self.dli_fname);
  if (void* library = dlopen(path, RTLD_NOW)) {
    plugin = reinterpret_cast<decltype(plugin)>(dlsym(library, "coppice_symbolize"));
  }
}

}  // namespace

bool Symbolize(const void* address, std::span<char> name) {
  if (plugin != nullptr) return plugin(address, name.data(), static_cast<int>(name.size()));
  Dl_info info;
  if (dladdr(address, &info) == 0 || info.dli_sname == nullptr) return false;
  snprintf(name.data(), name.size(), "%s", info.dli_sname);
  return true;
}

}  // namespace coppice::internal
