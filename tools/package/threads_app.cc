// A correct program whose threads reuse each other's memory, with only Coppice to order them. Under
// ThreadSanitizer, an installed library that was built without it must draw no report. Given an
// argument, it has a race of its own, which must still be seen.

#include <atomic>
#include <cstring>
#include <thread>
#include <vector>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/offset/offset_arena.h"

namespace {

using coppice::Arena;

constexpr int kRounds = 300;
constexpr size_t kSizes[] = {24, 200, 3000, 20000};

void* Touch(void* block, size_t size) { return std::memset(block, 1, size); }

template <class Work>
void OnThreads(Work work) {
  std::jthread threads[4];
  for (int id = 0; id < 4; ++id) threads[id] = std::jthread(work, id);
}

void RecycleArenas(Arena* parent) {
  for (int round = 0; round < kRounds; ++round) {
    coppice::UniqueArena arena = coppice::MakeArena("scratch", parent);
    for (size_t size : kSizes) Touch(coppice::Reallocate(arena->Allocate(8), size), size);
    Touch(coppice::MemSpace(arena.get()).Allocate(64), 64);
    coppice::Free(Touch(parent->Allocate(40), 40));
    if (round % 8 == 0) arena->MergeIntoParent();
    if (round % 16 == 0) std::this_thread::yield();
  }
}

// The consumer's writes are ordered before the producer's reuse by Free alone.
void HandOver(Arena* arena, size_t size) {
  std::vector<std::atomic<void*>> mail(kRounds);
  std::atomic<int> freed = 0;
  std::jthread consumer([&] {
    for (std::atomic<void*>& box : mail) {
      while (box.load(std::memory_order_acquire) == nullptr) std::this_thread::yield();
      coppice::Free(Touch(box.load(std::memory_order_relaxed), size));
      freed.fetch_add(1, std::memory_order_relaxed);
    }
  });
  for (int i = 0; i < kRounds; ++i) {
    while (i % 100 == 0 && freed.load(std::memory_order_relaxed) < i) std::this_thread::yield();
    mail[i].store(Touch(arena->Allocate(size), size), std::memory_order_release);
  }
}

void ShareOffsets() {
  auto arena = coppice::OffsetArena::CreateOnHeap({.capacity = 1 << 16}).value();
  OnThreads([&](int id) {
    for (int round = 0; round < kRounds; ++round) {
      const uint64_t offset = arena.Allocate(64).value();
      Touch(arena.At(offset), 64);
      arena.Free(offset, 64);
    }
    if (id == 0) {
      const uint64_t root = arena.Allocate(64).value();
      Touch(arena.At(root), 64);
      arena.SetRoot(root).IgnoreError();
    } else if (id == 1) {
      while (arena.root() == 0) std::this_thread::yield();
      Touch(arena.At(arena.root()), 64);
    }
  });
}

}  // namespace

int main(int argc, char** /*argv*/) {
  if (argc > 1) {
    int* counter = Arena::Root()->New<int>();
    OnThreads([&](int /*id*/) { ++*counter; });
    return 0;
  }
  using enum coppice::Checks;
  for (coppice::Checks checks : {kNone, kHardened, kDebug}) {
    coppice::UniqueArena top = coppice::MakeArena("top", nullptr, {.checks = checks});
    OnThreads([&](int /*id*/) { RecycleArenas(top.get()); });
    for (size_t size : kSizes) HandOver(top.get(), size);
  }
  ShareOffsets();
}
