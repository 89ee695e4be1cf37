// The failure of operator new, in the shared library. That loads no C++ library, so that C programs
// pay for none; the new-handler and exceptions belong to whichever the program has. So a failure is
// left to that library's own operator new, which comes back to our malloc. Its nothrow forms are
// not replaced at all: they call our operator new, and catch.

#include <dlfcn.h>
#include <link.h>

#include <cstddef>
#include <new>

#include "runtime/malloc/internal/new_failure.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// One form of the C++ library's operator new.
struct LibraryNew {
  const char* symbol;
  void* from_start_up = nullptr;  // Only a library that came with the program is sure to stay.
};

constinit LibraryNew plain{"_Znwm"};
constinit LibraryNew aligned{"_ZnwmSt11align_val_t"};

[[gnu::constructor(102)]] void FindAtStartUp() {
  for (LibraryNew* form : {&plain, &aligned}) form->from_start_up = dlsym(RTLD_NEXT, form->symbol);
  while (dlerror() != nullptr) {  // A C program has neither, and must not see our error.
  }
}

const link_map* LibraryAt(const void* address) {
  Dl_info info;
  void* library = nullptr;
  if (dladdr1(address, &info, &library, RTLD_DL_LINKMAP) == 0) return nullptr;
  return static_cast<const link_map*>(library);
}

// Searches a library and those that it needs. Null if that finds nothing, or only ours.
void* FindIn(const link_map* library, const char* symbol) {
  if (library == nullptr || library->l_name[0] == '\0') return nullptr;
  void* handle = dlopen(library->l_name, RTLD_LAZY | RTLD_NOLOAD);
  if (handle == nullptr) return nullptr;
  void* function = dlsym(handle, symbol);
  dlclose(handle);
  return LibraryAt(function) != LibraryAt(&plain) ? function : nullptr;
}

void* Find(const LibraryNew& form, const void* caller) {
  if (form.from_start_up != nullptr) return form.from_start_up;
  if (void* function = dlsym(RTLD_NEXT, form.symbol)) return function;
  // A plugin of a C program has a C++ library in a scope of its own, or linked into it.
  if (void* function = FindIn(LibraryAt(caller), form.symbol)) return function;
  // A tail call or generated code hides the caller.
  for (const link_map* later = LibraryAt(&plain); later != nullptr; later = later->l_next) {
    if (void* function = FindIn(later, form.symbol)) return function;
  }
  Misuse("operator new found no C++ library to handle its failure");
}

}  // namespace

void* RetryNew(size_t size, const void* caller) {
  return reinterpret_cast<void* (*)(size_t)>(Find(plain, caller))(size);
}

void* RetryNew(size_t size, std::align_val_t alignment, const void* caller) {
  using Function = void* (*)(size_t, std::align_val_t);
  return reinterpret_cast<Function>(Find(aligned, caller))(size, alignment);
}

}  // namespace coppice::internal
