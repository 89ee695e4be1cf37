#include "runtime/memory/report/escape_report.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <random>
#include <thread>
#include <vector>

#include "runtime/memory/adapters/stl_allocator.h"
#include "runtime/memory/mem_space.h"

// Named functions, for the stacks in reports.
[[gnu::noinline]] void** MakeHolder(coppice::Arena* arena, size_t words) {
  return arena->NewArray<void*>(words);
}
[[gnu::noinline]] char* MakeTarget(coppice::Arena* arena, size_t size) {
  return static_cast<char*>(arena->Allocate(size));
}

namespace coppice {
namespace {

using ::testing::ContainsRegex;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

std::vector<const void*> HoldersInto(const Arena* arena) {
  std::vector<const void*> holders;
  for (const Escape& escape : FindEscapes(arena)) holders.push_back(escape.holder);
  return holders;
}

class Escapes : public ::testing::TestWithParam<Checks> {
 protected:
  const UniqueArena module_ = MakeArena("module", nullptr, {.checks = Checks::kDebug});
  UniqueArena draft_ = MakeArena("draft", module_.get(), {.checks = GetParam()});
};

INSTANTIATE_TEST_SUITE_P(Into, Escapes,
                         ::testing::Values(Checks::kNone, Checks::kHardened, Checks::kDebug));

TEST_P(Escapes, APointerIntoAnyLiveBlockIsOne) {
  Arena* inner = Arena::Create("inner", draft_.get());
  for (const size_t size : {1, 100, 3000, 6000, 100'000, 20'000'000}) {
    for (const size_t words : {4, 5000}) {
      void** holder = MakeHolder(module_.get(), words);
      char* target = MakeTarget(inner, size);
      holder[words - 1] = target + size - 1;
      const std::vector<Escape> escapes = FindEscapes(draft_.get());
      ASSERT_EQ(escapes.size(), 1U) << size;
      EXPECT_EQ(escapes[0].holder, holder + words - 1);
      EXPECT_EQ(escapes[0].target, target + size - 1);
      EXPECT_EQ(escapes[0].holder_block, holder);
      EXPECT_EQ(escapes[0].holder_arena, module_.get());
      EXPECT_EQ(escapes[0].target_arena, inner);
      EXPECT_THAT(FindEscapes(module_.get()), IsEmpty());
      Free(target);
      EXPECT_THAT(FindEscapes(draft_.get()), IsEmpty()) << size;
      Free(holder);
    }
  }
}

// Enough blocks to reach every kind of page, freed into caches on two threads.
TEST_P(Escapes, ExactlyThePointersToLiveBlocksAreFound) {
  constexpr size_t kCount = 9000;
  void** holder = MakeHolder(module_.get(), kCount);
  std::mt19937 random(1);
  for (size_t i = 0; i < kCount; ++i) {
    holder[i] = MakeTarget(draft_.get(), i % 2 == 0 ? 48 : 1 + random() % (i % 9 ? 400 : 30'000));
  }
  std::vector<const void*> expected;
  std::vector<void*> for_another_thread;
  for (size_t i = 0; i < kCount; ++i) {
    const size_t fate = random() % 3;
    if (fate == 0) expected.push_back(holder + i);
    if (fate == 1) for_another_thread.push_back(holder[i]);
    if (fate == 2) Free(holder[i]);
  }
  std::thread([&] { std::ranges::for_each(for_another_thread, Free); }).join();
  EXPECT_EQ(HoldersInto(draft_.get()), expected);
  std::thread([&] { EXPECT_EQ(HoldersInto(draft_.get()), expected); }).join();
}

TEST_P(Escapes, FreedAndUninitializedHoldersAreNone) {
  char* target = MakeTarget(draft_.get(), 64);
  for (const size_t words : {8, 1000, 5000, 300'000, 3'000'000}) {
    const auto fill = [&](Arena* arena) {
      void** block = MakeHolder(arena, words);
      block[0] = block[words / 2] = block[words - 1] = target;
      return block;
    };
    for (int round = 0; round < (words < 10'000 ? 40 : 2); ++round) {
      fill(MakeArena("earlier", nullptr, {.checks = Checks::kNone}).get());
      module_->Allocate(words * sizeof(void*));
      Free(fill(module_.get()));
    }
    EXPECT_THAT(FindEscapes(draft_.get()), IsEmpty()) << words;
  }
}

TEST_P(Escapes, HandlesAndMemSpacesAreNoneButTheirBlocksAre) {
  UniqueArena& handle = *module_->New<UniqueArena>(MakeArena("owned", draft_.get()));
  MemSpace& space = *module_->New<MemSpace>(handle.get());
  void* block = space.Allocate(100);
  space.Allocate(1'048'000);
  EXPECT_THAT(FindEscapes(draft_.get()), IsEmpty());
  void** holder = module_->New<void*>(block);
  EXPECT_THAT(HoldersInto(draft_.get()), ElementsAre(holder));
  EXPECT_THAT(EscapeReport(draft_.get()), HasSubstr("offset 0 in MemSpace page"));
}

TEST_P(Escapes, HoldersKeepTheirChecksThroughAMerge) {
  const UniqueArena plain = MakeArena("plain", nullptr, {.checks = Checks::kNone});
  Arena* child = Arena::Create("child", plain.get(), {.checks = Checks::kDebug});
  plain->New<void*>(MakeTarget(draft_.get(), 8));
  void** holder = child->New<void*>(MakeTarget(draft_.get(), 8));
  child->MergeIntoParent();
  EXPECT_THAT(HoldersInto(draft_.get()), ElementsAre(holder));
  draft_->MergeIntoParent();
  EXPECT_THAT(HoldersInto(module_.get()), ElementsAre(holder));
}

TEST_P(Escapes, ACopiedContainerStaysInItsSourcesArena) {
  const ArenaVector<int> numbers({1, 2, 3}, draft_.get());
  auto* copy = module_->New<ArenaVector<int>>(numbers);
  EXPECT_THAT(EscapeReport(draft_.get()), HasSubstr("in arena 'process/module' point"));
  ArenaVector<int>(module_.get()).swap(*copy);
  EXPECT_EQ(EscapeReport(draft_.get()), "");
}

TEST_P(Escapes, OtherThreadsMayWorkMeanwhile) {
  void** holder = module_->New<void*>(MakeTarget(draft_.get(), 8));
  std::atomic<bool> done = false;
  std::thread worker([&] {
    for (size_t i = 0; !done; ++i) {
      const UniqueArena own = MakeArena("own", i % 2 == 0 ? module_.get() : draft_.get());
      *own->New<void*>() = own->Allocate(i % 20'000);
      Free(draft_->Allocate(i % 300));
    }
  });
  for (int i = 0; i < 100; ++i) EXPECT_THAT(HoldersInto(draft_.get()), ElementsAre(holder));
  done = true;
  worker.join();
}

TEST(EscapeReport, GroupsByCallSiteWithTheLargestFirst) {
  const UniqueArena cache = MakeArena("cache", nullptr, {.checks = Checks::kDebug});
  const UniqueArena scratch = MakeArena("scr\natch", cache.get());
  MakeHolder(cache.get(), 9)[8] = MakeTarget(scratch.get(), 7);
  for (int i = 0; i < 3; ++i) MakeHolder(cache.get(), 4)[2] = MakeTarget(scratch.get(), 40) + 5;
  EXPECT_THAT(
      EscapeReport(scratch.get()),
      ContainsRegex("^coppice: escape: 3 pointers in arena 'process/cache' point into arena "
                    "'process/cache/scr.x0aatch'\n"
                    "  the first is at 0x[0-9a-f]+: offset 16 in block 0x[0-9a-f]+ of size 32\n"
                    "  and points to 0x[0-9a-f]+: offset 5 in block 0x[0-9a-f]+ of size 40\n"
                    "  holder allocated by:\n.*MakeHolder.*  target allocated by:\n.*MakeTarget.*"
                    "coppice: escape: 1 pointer in .*  it is at .* offset 64 "));
}

// Each of these runs in a new process, since the variable is read at start-up.
class EscapeWarningDeathTest : public ::testing::Test {
 protected:
  void SetUp() override {
    GTEST_FLAG_SET(death_test_style, "threadsafe");
    setenv("COPPICE_ESCAPES", "1", 1);
  }
  void TearDown() override { unsetenv("COPPICE_ESCAPES"); }

  template <typename Program>
  static void ExpectWarnings(size_t count, const char* pattern, Program program) {
    const auto run = [&] {
      program(Arena::Create("cache", nullptr, {.checks = Checks::kDebug}));
      std::_Exit(0);
    };
    const auto warnings = [](const std::string& text) {
      size_t found = 0;
      for (size_t at = 0; (at = text.find("coppice: ", at)) != std::string::npos; ++at) ++found;
      return found;
    };
    const ::testing::Matcher<const std::string&> expected =
        ::testing::AllOf(::testing::ResultOf(warnings, count), ContainsRegex(pattern));
    EXPECT_EXIT(run(), ::testing::ExitedWithCode(0), expected);
  }
};

TEST_F(EscapeWarningDeathTest, ComesOnceForEachPairOfSites) {
  ExpectWarnings(2, "into arena 'process/destroyed'.*left dangling by.*'process/reset'",
                 [](Arena* cache) {
                   for (int i = 0; i < 5; ++i) {
                     Arena* destroyed = Arena::Create("destroyed");
                     cache->New<void*>(destroyed->Allocate(8));
                     const UniqueArena reset = MakeArena("reset", nullptr);
                     void* holder = cache->New<void*>(reset->Allocate(8));
                     destroyed->Destroy();
                     reset->Reset();
                     Free(holder);
                     cache->Reset();
                   }
                 });
}

TEST_F(EscapeWarningDeathTest, ComesForABlockThatADestructorFrees) {
  ExpectWarnings(1, "into arena 'process/cache/scratch'", [](Arena* cache) {
    const UniqueArena scratch = MakeArena("scratch", cache);
    cache->New<const char*>(scratch->New<ArenaString>(100, 'x', scratch.get())->data());
  });
}

TEST_F(EscapeWarningDeathTest, SparesHoldersThatEndOrAreClearedInTheSameCall) {
  ExpectWarnings(0, "^$", [](Arena* cache) {
    struct Function {
      explicit Function(Arena* parent) : arena(MakeArena("function", parent)) {}
      UniqueArena arena;
      void* body = arena->Allocate(8);
    };
    Arena* module = Arena::Create("module", cache);
    module->New<Function>(module);
    Arena* beside = Arena::Create("beside");
    module->New<void*>(beside->Allocate(8));
    module->OnDestroy([=] { beside->Destroy(); });
    module->Destroy();

    std::destroy_at(new (cache->Allocate(sizeof(Function))) Function(cache));

    const UniqueArena scratch = MakeArena("scratch");
    void** registered = cache->New<void*>(scratch->Allocate(8));
    void** freed = cache->New<void*>(scratch->Allocate(8));
    scratch->OnDestroy([=] { *registered = nullptr, Free(freed); });
  });
}

TEST_F(EscapeWarningDeathTest, ABusyLoopLeavesTimeForARareEnding) {
  ExpectWarnings(1, "into arena 'process/rare'", [](Arena* cache) {
    cache->NewArray<char>(4 << 20);
    // With a search at each, this would outlast the test's time limit.
    for (int i = 0; i < 200'000; ++i) Arena::Create("busy")->Destroy();
    cache->New<void*>(MakeArena("rare").get()->Allocate(8));
  });
}

}  // namespace
}  // namespace coppice
