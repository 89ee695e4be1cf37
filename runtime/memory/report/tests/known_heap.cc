// A program whose heap is known, for pprof_test.py. With an argument it records every block, and
// prints the profile itself.

#include <cstdio>
#include <cstdlib>
#include <string>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/heap_profile.h"

namespace {

void Touch(void* block) { *static_cast<volatile char*>(block) = 0; }

[[gnu::noinline]] void Lex(coppice::Arena* arena) {
  for (int i = 0; i < 1000; ++i) Touch(arena->Allocate(100));
}

[[gnu::noinline]] void Parse(coppice::Arena* arena) {
  for (int i = 0; i < 4; ++i) Touch(arena->Allocate(50 << 20));
}

[[gnu::noinline]] void Emit(coppice::MemSpace& space) {
  for (int i = 0; i < 500; ++i) Touch(space.Allocate(48));
}

// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it is meant to be live at exit.
[[gnu::noinline]] void CallMalloc() { Touch(malloc(30 << 20)); }

}  // namespace

int main(int argc, char** /*argv*/) {
  if (argc > 1) coppice::StartHeapProfile(1);
  Lex(coppice::Arena::Create("tokens"));
  Parse(coppice::MakeArena("syntax").get());
  coppice::MemSpace space(coppice::Arena::Create("code"));
  Emit(space);
  CallMalloc();
  if (argc == 1) return 0;
  coppice::StopHeapProfile();
  const std::string profile = coppice::HeapProfile();
  return std::fwrite(profile.data(), 1, profile.size(), stdout) == profile.size() ? 0 : 1;
}
