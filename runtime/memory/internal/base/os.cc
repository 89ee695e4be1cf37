#include "runtime/memory/internal/base/os.h"

#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <ctime>

#include "runtime/memory/internal/base/units.h"

namespace coppice::internal::os {
namespace {

// Release and acquire: the hook sees what was set up for it.
constinit std::atomic<FaultHook> fault_hook{nullptr};

// Runs `attempt` unless the seam fails it, and keeps errno.
template <typename Attempt>
bool Try(Call call, size_t bytes, Attempt attempt) {
  const int saved = errno;
  const FaultHook hook = fault_hook.load(std::memory_order_acquire);
  const bool succeeded = (hook == nullptr || !hook(call, bytes)) && attempt();
  errno = saved;
  return succeeded;
}

char* MapAnywhere(size_t bytes, int protection, int flags) {
  void* base = nullptr;
  const bool mapped = Try(Call::kMap, bytes, [&] {
    base = mmap(nullptr, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    return base != MAP_FAILED;
  });
  return mapped ? static_cast<char*>(base) : nullptr;
}

}  // namespace

size_t PageSize() { return static_cast<size_t>(getpagesize()); }

char* Map(size_t bytes, size_t alignment) {
  // The kernel places mappings end to end, so the exact size is usually aligned already. That also
  // lets it count neighbours as one mapping.
  char* base = MapAnywhere(bytes, PROT_READ | PROT_WRITE, 0);
  if (base == nullptr || Address(base) % alignment == 0) return base;
  Unmap(base, bytes);
  base = MapAnywhere(bytes + alignment, PROT_READ | PROT_WRITE, 0);
  if (base == nullptr) return nullptr;
  char* aligned = AlignDown(base + alignment, alignment);
  const auto head = static_cast<size_t>(aligned - base);
  Unmap(base, head);
  if (head < alignment) Unmap(aligned + bytes, alignment - head);
  return aligned;
}

char* MapBetweenGuardPages(size_t bytes) {
  const size_t guard = PageSize();
  char* base = MapAnywhere(bytes + 2 * guard, PROT_NONE, MAP_NORESERVE);
  if (base == nullptr) return nullptr;
  char* usable = base + guard;
  if (!Try(Call::kProtect, bytes,
           [&] { return mprotect(usable, bytes, PROT_READ | PROT_WRITE) == 0; })) {
    Unmap(base, bytes + 2 * guard);
    return nullptr;
  }
  AdviseHugePages(usable, bytes, false);
  return usable;
}

bool Unmap(void* base, size_t bytes) {
  return Try(Call::kUnmap, bytes, [&] { return munmap(base, bytes) == 0; });
}

bool Extend(void* base, size_t bytes, size_t new_bytes) {
  return Try(Call::kRemap, new_bytes,
             [&] { return mremap(base, bytes, new_bytes, 0) != MAP_FAILED; });
}

bool Move(void* base, size_t bytes, size_t new_bytes, void* target) {
  // A failing mremap may have unmapped the target already, and another thread may have mapped
  // there since. Only a refusal before the call leaves the target known to be ours.
  bool attempted = false;
  const bool moved = Try(Call::kRemap, new_bytes, [&] {
    attempted = true;
    return mremap(base, bytes, new_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, target) != MAP_FAILED;
  });
  if (!attempted) Unmap(target, new_bytes);
  return moved;
}

bool Purge(void* base, size_t bytes) {
  // Not MADV_FREE: its pages count as resident until the machine runs short, and may keep data.
  return Try(Call::kPurge, bytes, [&] { return madvise(base, bytes, MADV_DONTNEED) == 0; });
}

void AdviseHugePages(void* base, size_t bytes, bool wanted) {
  Try(Call::kAdvise, bytes,
      [&] { return madvise(base, bytes, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) == 0; });
}

std::chrono::nanoseconds Now() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
}

std::chrono::milliseconds CoarseNow() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return std::chrono::milliseconds(now.tv_sec * 1000 + now.tv_nsec / 1'000'000);
}

void Sleep(std::chrono::nanoseconds time) {
  const int saved = errno;
  timespec left{time.count() / 1'000'000'000, time.count() % 1'000'000'000};
  while (syscall(SYS_nanosleep, &left, &left) != 0 && errno == EINTR) {
  }
  errno = saved;
}

uint64_t RandomBits() {
  const int saved = errno;
  uint64_t bits = 0;
  if (syscall(SYS_getrandom, &bits, sizeof bits, GRND_NONBLOCK) != sizeof bits) {
    // Early in boot, or in a sandbox: the stack's randomized address is what there is.
    bits = (getauxval(AT_RANDOM) ^ static_cast<uint64_t>(CoarseNow().count())) * 0x9e3779b97f4a7c15;
  }
  errno = saved;
  return bits;
}

int ThreadId() { return static_cast<int>(syscall(SYS_gettid)); }

bool ThreadHasEnded(int thread_id) {
  const int saved = errno;
  const bool ended = syscall(SYS_tgkill, getpid(), thread_id, 0) != 0 && errno == ESRCH;
  errno = saved;
  return ended;
}

void SetFaultHook(FaultHook hook) { fault_hook.store(hook, std::memory_order_release); }

}  // namespace coppice::internal::os
