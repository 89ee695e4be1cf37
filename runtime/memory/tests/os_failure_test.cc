// Fails each OS call of a model run in turn. The model checks that every refusal is a null or the
// handler, and that no block and no figure is the worse for it.

#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <fstream>

#include "gtest/gtest.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/tests/model.h"
#include "runtime/memory/tests/pattern.h"
#include "runtime/memory/tests/process.h"

namespace coppice::test {
namespace {

namespace os = internal::os;

struct Outage {
  size_t first_call;
  size_t length;
};

Outage outage;
std::atomic<size_t> calls;
std::atomic<unsigned> kinds_seen;

bool FailDuringOutage(os::Call call, size_t /*bytes*/) {
  kinds_seen |= 1U << static_cast<unsigned>(call);
  const size_t index = calls++;
  return index >= outage.first_call && index - outage.first_call < outage.length;
}

// What a short model run would seldom do: grow and shrink a block that has its own mapping.
void ResizeAMapping() {
  const UniqueArena arena(Arena::TryCreate("mapping"));
  void* address = arena ? arena->TryAllocate(20 * kMiB) : nullptr;
  if (address == nullptr) return;
  FilledBlock block(address, 4096, 1);
  for (const size_t size : {60 * kMiB, 30 * kMiB, 40 * kMiB}) {
    if (void* resized = TryReallocate(address, size)) address = resized;
    EXPECT_TRUE(block.WasCopiedTo(address, 4096));
    EXPECT_EQ(OwnerOf(address), arena.get());
    EXPECT_EQ(arena->Stats().in_use, UsableSize(address));
  }
}

ModelTally RunWith(Outage new_outage) {
  outage = new_outage;
  calls = 0;
  os::SetFaultHook(FailDuringOutage);
  Choices choices = Choices::FromSeed(5, 1000);
  const ModelTally tally = RunModel(choices, {.mix_checks = true, .os_may_fail = true});
  ResizeAMapping();
  Trim();
  os::SetFaultHook(nullptr);
  return tally;
}

void ExpectFullRecovery() {
  const Snapshot snapshot = TakeSnapshot();
  EXPECT_EQ(snapshot.arenas.size(), 1);
  EXPECT_EQ(snapshot.arenas[0].stats.in_use, 0);
  Choices choices = Choices::FromSeed(6, 200);
  RunModel(choices, {.mix_checks = true});
}

// One failure is usually retried away; a few in a row reach the caller; and the last never ends.
constexpr size_t kOutageLengths[] = {1, 8, SIZE_MAX};
constexpr size_t kMostCalls = 150;

TEST(OsFailure, TheRunMakesEveryKindOfCall) {
  EXPECT_TRUE(PassesInChild([] {
    RunWith({SIZE_MAX, 0});
    EXPECT_EQ(kinds_seen, (2U << static_cast<unsigned>(os::Call::kAdvise)) - 1);
    EXPECT_LE(calls, kMostCalls);
  }));
}

TEST(OsFailure, EachCallInTurn) {
  for (size_t first = 0; first < kMostCalls; ++first) {
    for (const size_t length : kOutageLengths) {
      ASSERT_TRUE(PassesInChild([&] {
        RunWith({first, length});
        ExpectFullRecovery();
      })) << length
          << " calls failed, from number " << first;
    }
  }
}

// Uses up vm.max_map_count, so that the kernel itself refuses to map, to split and to advise.
TEST(OsFailure, TheTableOfMappingsIsFull) {
  size_t most = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> most;
  if (most == 0 || most > 1'100'000) GTEST_SKIP() << "it would take too long to fill";
  EXPECT_TRUE(PassesInChild([most] {
    Choices choices = Choices::FromSeed(7, 1000);
    void* spare = malloc(100'000);  // The model's own malloc needs no new mapping after this.
    Free(Arena::Root()->Allocate(kMiB));
    const size_t page = os::PageSize();
    auto* filler = static_cast<char*>(mmap(nullptr, 2 * most * page, PROT_NONE,
                                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    size_t split = 0;
    while (mprotect(filler + 2 * split * page, page, PROT_READ) == 0) ++split;
    EXPECT_LT(split, most);
    RunModel(choices, {.mix_checks = true, .os_may_fail = true});
    ResizeAMapping();
    Trim();
    munmap(filler, 2 * most * page);
    free(spare);
    ExpectFullRecovery();
  }));
}

}  // namespace
}  // namespace coppice::test
