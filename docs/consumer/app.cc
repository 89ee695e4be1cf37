// Counts words in a scratch arena, keeps the result by merging it, and reports on what is left.

#include <cstdio>
#include <string_view>

#include "runtime/memory/adapters/absl_containers.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/report/text_report.h"

int main() {
  coppice::UniqueArena program = coppice::MakeArena("program");
  coppice::UniqueArena scratch = coppice::MakeArena("scratch", program.get());

  coppice::ArenaFlatHashMap<std::string_view, int> counts(scratch.get());
  for (std::string_view word : {"oak", "ash", "oak", "hazel"}) ++counts[word];
  const char* result = scratch->Format("%zu words, %d oaks", counts.size(), counts["oak"]);
  scratch.release()->MergeIntoParent();

  std::printf("%s\n%s", result, coppice::TextReport(program.get()).c_str());
}
