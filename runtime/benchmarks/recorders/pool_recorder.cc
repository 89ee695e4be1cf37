// A library to preload, which logs a one-threaded program's calls to APR's pools for the pools
// workload. Beside each pool's address stands a size that was allocated, or one of the marks below.

#include <apr-1.0/apr_pools.h>
#include <apr-1.0/apr_strings.h>
#include <dlfcn.h>

#include <cstdarg>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <utility>

#include "runtime/benchmarks/recorders/call_log.h"

namespace {

constexpr uint64_t kDestroyed = ~uint64_t{0};
constexpr uint64_t kCleared = kDestroyed - 1;
constexpr uint64_t kCreatedIn = uint64_t{1} << 63;  // Plus the parent's address, if it has one.

// The innermost pool that APR is clearing or destroying.
thread_local apr_pool_t* ending = nullptr;

template <class Function>
Function* Real(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

void LogCall(apr_pool_t* pool, uint64_t what) {
  const std::lock_guard lock(coppice::bench::log_mutex);
  coppice::bench::Log(pool, what);
}

apr_status_t LogCreation(apr_status_t status, apr_pool_t** pool) {
  if (status == APR_SUCCESS) {
    LogCall(*pool, kCreatedIn + reinterpret_cast<uintptr_t>(apr_pool_parent_get(*pool)));
  }
  return status;
}

// The call is logged last, since the pool's cleanups may still allocate in it. APR's own calls to
// destroy the children are left out: the allocator that replays the trace must find them itself.
void End(void (*end)(apr_pool_t*), apr_pool_t* pool, uint64_t mark) {
  const bool with_parent =
      mark == kDestroyed && ending != nullptr && apr_pool_parent_get(pool) == ending;
  apr_pool_t* outer = std::exchange(ending, pool);
  end(pool);
  ending = outer;
  if (!with_parent) LogCall(pool, mark);
}

}  // namespace

extern "C" {

apr_status_t apr_pool_create_ex(apr_pool_t** newpool, apr_pool_t* parent, apr_abortfunc_t abort_fn,
                                apr_allocator_t* allocator) {
  static auto* const real = Real<decltype(apr_pool_create_ex)>(__func__);
  return LogCreation(real(newpool, parent, abort_fn, allocator), newpool);
}

apr_status_t apr_pool_create_unmanaged_ex(apr_pool_t** newpool, apr_abortfunc_t abort_fn,
                                          apr_allocator_t* allocator) {
  static auto* const real = Real<decltype(apr_pool_create_unmanaged_ex)>(__func__);
  return LogCreation(real(newpool, abort_fn, allocator), newpool);
}

void apr_pool_clear(apr_pool_t* p) {
  static auto* const real = Real<void(apr_pool_t*)>(__func__);
  End(real, p, kCleared);
}

void apr_pool_destroy(apr_pool_t* p) {
  static auto* const real = Real<void(apr_pool_t*)>(__func__);
  End(real, p, kDestroyed);
}

void* apr_palloc(apr_pool_t* p, apr_size_t size) {
  static auto* const real = Real<void*(apr_pool_t*, apr_size_t)>(__func__);
  LogCall(p, size);
  return real(p, size);
}

// The one function that takes a pool's memory without calling apr_palloc.
char* apr_pvsprintf(apr_pool_t* p, const char* fmt, va_list ap) {
  static auto* const real = Real<char*(apr_pool_t*, const char*, va_list)>(__func__);
  char* text = real(p, fmt, ap);
  if (text != nullptr) LogCall(p, strlen(text) + 1);
  return text;
}

}  // extern "C"
