// Has its own copy of the runtime and its own operator new, and is run with the malloc preloaded.

#include <cstdio>
#include <cstdlib>
#include <new>
#include <string>
#include <thread>

#include "runtime/malloc/tests/exercise.h"
#include "runtime/memory/arena.h"

namespace {

thread_local int news = 0;
thread_local int deletes = 0;

}  // namespace

[[gnu::noinline]] void* operator new(size_t size) {
  ++news;
  return malloc(size);
}

[[gnu::noinline]] void operator delete(void* block) noexcept {
  ++deletes;
  free(block);
}

void operator delete(void* block, size_t) noexcept { operator delete(block); }

int main() {
  operator delete[](operator new[](10));
  operator delete[](operator new[](10, std::nothrow), 10);
  printf("%d new, %d delete\n", news, deletes);

  const coppice::UniqueArena arena = coppice::MakeArena("own");
  std::thread([&] {
    arena->New<std::string>(1000, 'x');
    if (!coppice::ExerciseMalloc()) abort();
  }).join();
  printf("%s\n", coppice::OwnerOf(arena->Allocate(10))->name() == "own" ? "owned" : "lost");
}
