#include "runtime/memory/internal/pages/metadata_pool.h"

#include <array>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/state/page.h"

namespace coppice::internal {
namespace {

constexpr size_t kSlab = 4 * kMiB;

constinit SpinLock lock;
constinit std::array<FreeBlock*, kMaxMetadata / kCacheLine + 1> free_lists{};
constinit char* slab = nullptr;
constinit size_t slab_left = 0;

FreeBlock*& FreeList(size_t bytes) { return free_lists[RoundUp(bytes, kCacheLine) / kCacheLine]; }

}  // namespace

void* TakeMetadata(size_t bytes) {
  std::lock_guard guard(lock);
  if (FreeBlock*& list = FreeList(bytes); list != nullptr) return std::exchange(list, list->next);
  bytes = RoundUp(bytes, kCacheLine);
  if (bytes > slab_left) {
    char* fresh = os::MapBetweenGuardPages(kSlab);
    if (fresh == nullptr) return nullptr;
    slab = fresh;
    slab_left = kSlab;
  }
  slab_left -= bytes;
  return std::exchange(slab, slab + bytes);
}

void GiveMetadata(void* memory, size_t bytes) {
  std::lock_guard guard(lock);
  FreeBlock*& list = FreeList(bytes);
  list = new (memory) FreeBlock{list};
}

SpinLock& MetadataPoolLock() { return lock; }

}  // namespace coppice::internal
