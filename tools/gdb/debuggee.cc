// Makes a block of every kind, and faults where coppice_gdb_test.py can look at them.

#include <thread>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"

using coppice::Arena;

extern "C" {
void *young_block, *small_block, *large_block, *huge_block, *space_block, *checked_block,
    *merged_block, *thread_block, *ended_block, *protected_block;
}

int main() {
  Arena* top = Arena::Create("top", nullptr, {.limit = 1 << 30});
  young_block = Arena::Create("young\n\xff", top)->Allocate(24);

  Arena* busy = Arena::Create("busy", top);
  for (int i = 0; i < 100000; ++i) small_block = busy->Allocate(24);
  large_block = static_cast<char*>(busy->Allocate(100000)) + 99999;
  huge_block = static_cast<char*>(busy->Allocate(100 << 20)) + (90 << 20);
  coppice::MemSpace space(busy);
  space_block = space.Allocate(8);
  Arena* checked = Arena::Create("checked", busy, {.checks = coppice::Checks::kHardened});
  checked_block = checked->Allocate(8);

  Arena* scratch = Arena::Create("scratch", top);
  merged_block = scratch->Allocate(24);
  scratch->MergeIntoParent();
  std::thread([&] { thread_block = Arena::Create("worker", top)->Allocate(24); }).join();
  Arena* ended = Arena::Create("ended", top);
  ended_block = ended->Allocate(100 << 20);
  Arena* debug = Arena::Create("debug", top, {.checks = coppice::Checks::kDebug});
  protected_block = debug->Allocate(24);
  ended->Destroy();
  debug->Destroy();

  coppice::Trim();
  return *static_cast<volatile char*>(protected_block);
}
