#include "runtime/offset/example/string_interner.h"

#include <array>
#include <string>

#include "gtest/gtest.h"
#include "runtime/offset/testing/test_support.h"

namespace coppice {
namespace {

std::string Name(int number) { return "symbol" + std::to_string(number); }

TEST(StringInternerTest, ProcessesAgreeWithEachOtherAndWithALaterOne) {
  constexpr int kProcesses = 4;
  constexpr int kNames = 20000;
  using Ids = std::array<std::array<uint64_t, kNames>, kProcesses>;
  OffsetArena results = Must(OffsetArena::CreateAnonymous({.capacity = sizeof(Ids)}));
  Ids& ids = *results.At(Must(results.New<Ids>()));

  const ScratchPath path;
  std::array<pid_t, kProcesses> processes;
  for (int process = 0; process < kProcesses; ++process) {
    processes[process] = Spawn([&] {
      StringInterner strings = Must(StringInterner::Open(path, 1 << 20));
      for (int i = 0; i < kNames; ++i) ids[process][i] = Must(strings.Intern(Name(i)));
      return true;
    });
  }
  for (pid_t process : processes) ASSERT_TRUE(Succeeds(process));

  StringInterner strings = Must(StringInterner::Open(path, 1 << 20));
  for (int i = 0; i < kNames; ++i) {
    const uint64_t id = Must(strings.Intern(Name(i)));
    ASSERT_EQ(Must(strings.Text(id)), Name(i));
    for (const auto& seen : ids) ASSERT_EQ(seen[i], id);
  }
}

TEST(StringInternerTest, AFullFileKeepsItsStrings) {
  const ScratchPath path;
  StringInterner strings = Must(StringInterner::Open(path, 256));
  const uint64_t empty = Must(strings.Intern(""));
  EXPECT_EQ(CodeOf(strings.Intern(std::string(200, 'x'))), absl::StatusCode::kResourceExhausted);
  EXPECT_EQ(Must(strings.Intern("")), empty);
  EXPECT_EQ(CodeOf(strings.Text(1 << 20)), absl::StatusCode::kDataLoss);
}

TEST(StringInternerTest, RefusesAnArenaThatHoldsSomethingElse) {
  const ScratchPath path;
  OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 256}));
  Must(arena.SetRoot(Must(arena.New<int>(1)).value()));
  EXPECT_EQ(CodeOf(StringInterner::Open(path, 256)), absl::StatusCode::kDataLoss);
}

}  // namespace
}  // namespace coppice
