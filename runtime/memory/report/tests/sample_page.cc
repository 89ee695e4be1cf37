// Prints the HTML report of real arenas, for html_report_test.py.
//
//   sample_page compiler | profiled | namesakes | wide | deep | named NAME

#include <cstdio>
#include <string>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/heap_profile.h"
#include "runtime/memory/report/html_report.h"

namespace {

using coppice::Arena;

constexpr int kManyArenas = 100000;

[[gnu::noinline]] void MakeSyntaxNodes(Arena* arena) {
  for (int i = 0; i < 5000; ++i) *static_cast<volatile char*>(arena->Allocate(48)) = 0;
}

[[gnu::noinline]] void MakeBuffer(Arena* arena, size_t size) {
  *static_cast<volatile char*>(arena->Allocate(size)) = 0;
}

void Profile(Arena* top, coppice::PhaseLog& log) {
  coppice::StartHeapProfile(1);
  log.Begin("parse");
  MakeSyntaxNodes(Arena::Create("syntax", top, {.limit = 1 << 30}));
  MakeBuffer(coppice::MakeArena("tokens", top).get(), 32 << 20);
  MakeBuffer(Arena::Create("code", top), 1 << 20);
  log.End();
}

void Compile(Arena* top, coppice::PhaseLog& log) {
  log.Begin("parse");
  MakeSyntaxNodes(Arena::Create("syntax", top, {.checks = coppice::Checks::kDebug}));
  Arena* tokens = Arena::Create("tokens", top);
  tokens->Allocate(3 << 20);
  log.End();
  log.Begin("emit");
  tokens->Destroy();
  Arena* code = Arena::Create("code", top);
  for (int i = 0; i < 50000; ++i) code->Allocate(i % 2 ? 24 : 200);
  log.End();
}

}  // namespace

int main(int argc, char** argv) {
  const std::string sample = argc > 1 ? argv[1] : "";
  coppice::UniqueArena top = coppice::MakeArena("top");
  coppice::PhaseLog log;
  if (sample == "compiler") {
    Compile(top.get(), log);
  } else if (sample == "profiled") {
    Profile(top.get(), log);
  } else if (sample == "namesakes") {
    for (int i = 0; i < kManyArenas; ++i) Arena::Create("function", top.get());
    top->New<coppice::MemSpace>(top.get())->Allocate(800);
  } else if (sample == "named" && argc > 2) {
    log.Begin(argv[2]);
    Arena::Create(argv[2], top.get())->Allocate(1 << 20);
    log.End();
  } else if (sample == "wide" || sample == "deep") {
    Arena* parent = top.get();
    for (int i = 0; i < kManyArenas; ++i) {
      Arena* arena = Arena::Create("function " + std::to_string(i), parent);
      if (sample == "deep") parent = arena;
    }
  } else {
    return 2;
  }
  return std::fputs(coppice::HtmlReport(coppice::TakeSnapshot(top.get()), log.phases()).c_str(),
                    stdout) == EOF;
}
