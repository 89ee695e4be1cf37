// Makes one mistake, or none, for memory_tools_test.py to run under a memory checker.
// usage: victim arena|mem_space MISTAKE SIZE

#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

namespace {

// Objects that own malloc's memory, and that only an arena points to, are no leak.
void BehaveWell(coppice::Arena& arena, size_t size) {
  coppice::Arena::Root()->New<std::string>(100, 'x');
  for (size_t i = 0; i < 200; ++i) {
    const size_t length = i % 50 == 0 ? size : i * 61;
    void* block = std::memset(arena.Allocate(length), 1, length);
    block = std::memset(coppice::Reallocate(block, length + 9), 2, length + 9);
    if (i % 3 != 0) coppice::Free(block);
    if (i % 70 == 0) arena.Reset();
  }
  coppice::Trim();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const std::string_view mistake = argv[2];
  const size_t size = std::strtoull(argv[3], nullptr, 10);
  coppice::UniqueArena arena = coppice::MakeArena("victim");
  coppice::MemSpace space(arena.get());
  const auto allocate = [&] {
    void* block =
        argv[1] == std::string_view("arena") ? arena->Allocate(size) : space.Allocate(size);
    return static_cast<char*>(std::memset(block, 1, size));
  };
  space.Allocate(8);  // So that a rewind empties only a part of the first page.
  const coppice::MemSpace::Checkpoint mark = space.Mark();
  char* block = allocate();
  allocate();  // A live neighbour, for an overflow to run into.

  if (mistake == "none") {
    space.Rewind(mark);
    allocate();
    BehaveWell(*arena, size);
    return 0;
  }
  if (mistake == "after_free") {
    coppice::Free(block);
    allocate();
  }
  if (mistake == "after_rewind") space.Rewind(mark);
  if (mistake == "after_own_reset") space.Reset();
  if (mistake == "after_destroy") arena.reset();
  if (mistake == "after_reset") arena->Reset();
  *static_cast<volatile char*>(mistake == "overflow" ? block + size : block) = 2;
  std::_Exit(0);
}
