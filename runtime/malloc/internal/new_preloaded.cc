// The failure of operator new, in the shared library. That loads no C++ library, so that C programs
// pay for none; the new-handler and exceptions belong to whichever the program has. So whatever
// throws or catches is left to that library's own operator new, which comes back to our malloc.

#include <dlfcn.h>

#include <atomic>
#include <cstddef>
#include <new>

#include "runtime/malloc/internal/new_failure.h"
#include "runtime/memory/internal/state/message.h"

using std::align_val_t;
using std::nothrow_t;

namespace {

void* FindInCxxLibrary(const char* symbol) {
  if (void* function = dlsym(RTLD_NEXT, symbol)) return function;
  // A C program may have loaded one for a plug-in, where RTLD_NEXT does not look.
  for (const char* name : {"libstdc++.so.6", "libc++.so.1"}) {
    void* library = dlopen(name, RTLD_LAZY | RTLD_NOLOAD);
    if (void* function = library != nullptr ? dlsym(library, symbol) : nullptr) return function;
  }
  coppice::internal::Misuse("operator new found no C++ library to handle its failure");
}

// One form of the C++ library's operator new.
template <typename... Args>
class LibraryNew {
 public:
  explicit constexpr LibraryNew(const char* symbol) : symbol_(symbol) {}

  void* operator()(Args... args) {
    void* function = function_.load(std::memory_order_relaxed);
    if (function == nullptr) {
      function = FindInCxxLibrary(symbol_);
      function_.store(function, std::memory_order_relaxed);
    }
    return reinterpret_cast<void* (*)(Args...)>(function)(args...);
  }

 private:
  const char* symbol_;
  std::atomic<void*> function_ = nullptr;  // Relaxed: the code was loaded before its first caller.
};

constinit LibraryNew<size_t> plain("_Znwm");
constinit LibraryNew<size_t, align_val_t> aligned("_ZnwmSt11align_val_t");
constinit LibraryNew<size_t, const nothrow_t&> nothrow("_ZnwmRKSt9nothrow_t");
constinit LibraryNew<size_t, const nothrow_t&> nothrow_array("_ZnamRKSt9nothrow_t");
constinit LibraryNew<size_t, align_val_t, const nothrow_t&> aligned_nothrow(
    "_ZnwmSt11align_val_tRKSt9nothrow_t");
constinit LibraryNew<size_t, align_val_t, const nothrow_t&> aligned_nothrow_array(
    "_ZnamSt11align_val_tRKSt9nothrow_t");

}  // namespace

namespace coppice::internal {

void* RetryNew(size_t size) { return plain(size); }
void* RetryNew(size_t size, align_val_t alignment) { return aligned(size, alignment); }

}  // namespace coppice::internal

void* operator new(size_t size, const nothrow_t& tag) noexcept { return nothrow(size, tag); }
void* operator new[](size_t size, const nothrow_t& tag) noexcept {
  return nothrow_array(size, tag);
}
void* operator new(size_t size, align_val_t alignment, const nothrow_t& tag) noexcept {
  return aligned_nothrow(size, alignment, tag);
}
void* operator new[](size_t size, align_val_t alignment, const nothrow_t& tag) noexcept {
  return aligned_nothrow_array(size, alignment, tag);
}
