#include "runtime/memory/internal/base/os.h"

#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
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

// The commands of membarrier(2). Not every libc's headers come with the kernel's.
enum class Barrier { kPrivateExpedited = 1 << 3, kRegisterPrivateExpedited = 1 << 4 };

bool Membarrier(Barrier command) {
  const int saved = errno;
  const bool succeeded = syscall(SYS_membarrier, static_cast<int>(command), 0, 0) == 0;
  errno = saved;
  return succeeded;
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
  if (!SetAccessible(usable, bytes, true)) {
    Unmap(base, bytes + 2 * guard);
    return nullptr;
  }
  AdviseHugePages(usable, bytes, false);
  return usable;
}

bool Unmap(void* base, size_t bytes) {
  return Try(Call::kUnmap, bytes, [&] { return munmap(base, bytes) == 0; });
}

char* Remap(void* base, size_t bytes, size_t new_bytes) {
  const bool remapped = Try(Call::kRemap, new_bytes, [&] {
    base = mremap(base, bytes, new_bytes, MREMAP_MAYMOVE);
    return base != MAP_FAILED;
  });
  return remapped ? static_cast<char*>(base) : nullptr;
}

bool Purge(void* base, size_t bytes) {
  // Not MADV_FREE: its pages count as resident until the machine runs short, and may keep data.
  return Try(Call::kPurge, bytes, [&] { return madvise(base, bytes, MADV_DONTNEED) == 0; });
}

bool SetAccessible(void* base, size_t bytes, bool accessible) {
  const int protection = accessible ? PROT_READ | PROT_WRITE : PROT_NONE;
  return Try(Call::kProtect, bytes, [&] { return mprotect(base, bytes, protection) == 0; });
}

void AdviseHugePages(void* base, size_t bytes, bool wanted) {
  Try(Call::kAdvise, bytes,
      [&] { return madvise(base, bytes, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) == 0; });
}

bool IsMostlyResident(char* base, size_t bytes) {
  constexpr size_t kSamples = 4;
  std::array<unsigned char, 16> pages{};
  const size_t length = pages.size() * PageSize();
  if (bytes < kSamples * length) return false;
  const int saved = errno;
  size_t resident = 0;
  for (size_t i = 0; i < kSamples; ++i) {
    char* sample = AlignDown(base + (2 * i + 1) * (bytes - length) / (2 * kSamples), PageSize());
    if (mincore(sample, length, pages.data()) != 0) break;
    for (const unsigned char page : pages) resident += page & 1U;
  }
  errno = saved;
  return resident >= kSamples * pages.size() * 3 / 4;
}

size_t AddressLimit() {
  rlimit limit{};
  const int saved = errno;
  const bool known = getrlimit(RLIMIT_AS, &limit) == 0;
  errno = saved;
  return known && limit.rlim_cur != RLIM_INFINITY ? limit.rlim_cur : SIZE_MAX;
}

void PrepareProcessFence() { Membarrier(Barrier::kRegisterPrivateExpedited); }

void ProcessFence() {
  if (Membarrier(Barrier::kPrivateExpedited)) return;
  PrepareProcessFence();
  if (Membarrier(Barrier::kPrivateExpedited)) return;
  // An old kernel or a sandbox. No processor keeps a store to itself for anything like this long.
  Sleep(std::chrono::milliseconds(1));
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
