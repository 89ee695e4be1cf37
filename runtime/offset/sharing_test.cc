// Several threads or processes in one region, some of them killed.

#include <sys/ptrace.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <random>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/testing/test_support.h"

namespace coppice {
namespace {

constexpr int kWorkers = 4;
constexpr int kSlots = 8;
constexpr uint64_t kMaxSize = 1000;

// What one worker holds: offset * kMaxSize + size, or 0. The pattern follows from that.
struct Slots : std::array<std::atomic<uint64_t>, kSlots> {
  // The most that it has outside the slots just now: one block, with its alignment padding.
  std::atomic<uint64_t> in_hand;
};

uint64_t RoomFor(uint64_t size) { return std::max<uint64_t>((size + 7) / 8 * 8, 8); }

uint8_t PatternOf(uint64_t entry) { return entry * 0x9E3779B97F4A7C15 >> 56; }

// Empties a slot, and returns whether its block was intact.
bool Drop(OffsetArena& arena, std::atomic<uint64_t>& slot) {
  const uint64_t entry = slot.exchange(0);
  if (entry == 0) return true;
  const auto* bytes = static_cast<const uint8_t*>(arena.At(entry / kMaxSize));
  const uint64_t size = entry % kMaxSize;
  return std::all_of(bytes, bytes + size, [&](uint8_t byte) { return byte == PatternOf(entry); }) &&
         arena.TryFree(entry / kMaxSize, size).ok();
}

// Returns false if a block is overwritten, or if an allocation fails other than by `allowed`.
bool Churn(OffsetArena arena, Slots& slots, uint64_t seed, uint64_t steps,
           absl::StatusCode allowed = absl::StatusCode::kOk) {
  std::mt19937_64 random(seed);
  for (uint64_t step = 0; step < steps; ++step) {
    std::atomic<uint64_t>& slot = slots[random() % kSlots];
    slots.in_hand = RoomFor(slot % kMaxSize);
    if (!Drop(arena, slot)) return false;
    const uint64_t size = random() % (random() % 2 == 0 ? 64 : kMaxSize);
    const uint64_t alignment = random() % 8 == 0 ? 64 : 8;
    slots.in_hand = RoomFor(size) + alignment - 8;
    const absl::StatusOr<uint64_t> offset = arena.Allocate(size, alignment);
    if (!offset.ok()) {
      if (CodeOf(offset) != allowed) return false;
      continue;
    }
    const uint64_t entry = *offset * kMaxSize + size;
    std::memset(arena.At(*offset), PatternOf(entry), size);
    slot = entry;
  }
  return true;
}

// The workers' slots live in the reserved prefix.
constexpr uint64_t kPrefix = kWorkers * sizeof(Slots);
Slots& SlotsOf(const OffsetArena& arena, int worker) {
  return static_cast<Slots*>(arena.At(0))[worker];
}

void DropAll(OffsetArena& arena) {
  for (int worker = 0; worker < kWorkers; ++worker) {
    for (std::atomic<uint64_t>& slot : SlotsOf(arena, worker)) EXPECT_TRUE(Drop(arena, slot));
  }
}

void ChurnInThreads(OffsetArena& arena, absl::StatusCode allowed) {
  std::vector<std::jthread> threads;
  threads.reserve(kWorkers);
  for (int worker = 0; worker < kWorkers; ++worker) {
    threads.emplace_back(
        [&, worker] { EXPECT_TRUE(Churn(arena, SlotsOf(arena, worker), worker, 5000, allowed)); });
  }
}

// Waits until `holds`, for at most 20 seconds.
template <class Predicate>
bool Eventually(Predicate holds) {
  for (int tries = 0; tries < 200000 && !holds(); ++tries) usleep(100);
  return holds();
}

// Runs `body` in several processes, which start together, and expects it to return true.
template <class Body>
void Race(Body body) {
  OffsetArena gate = Must(OffsetArena::CreateAnonymous({.capacity = 8}));
  std::atomic<int>& ready = *gate.At(Must(gate.New<std::atomic<int>>(0)));
  std::array<pid_t, kWorkers> workers;
  for (int worker = 0; worker < kWorkers; ++worker) {
    workers[worker] = Spawn([&] {
      for (++ready; ready < kWorkers;) std::this_thread::yield();
      return body(worker);
    });
  }
  for (pid_t worker : workers) EXPECT_TRUE(Succeeds(worker));
}

// The parameters are the policy, and whether the region starts at one cell and grows.
class SharingTest : public testing::TestWithParam<std::tuple<Recycling, bool>> {
 protected:
  static bool grows() { return std::get<1>(GetParam()); }

  static OffsetArenaOptions Options(uint64_t capacity) {
    return {.capacity = grows() ? 8 : capacity,
            .reserved = kPrefix,
            .recycling = std::get<0>(GetParam()),
            .max_capacity = grows() ? capacity : 0};
  }
};
INSTANTIATE_TEST_SUITE_P(EveryKind, SharingTest,
                         testing::Combine(testing::Values(Recycling::kBestFit,
                                                          Recycling::kLargestFirst),
                                          testing::Bool()));

TEST_P(SharingTest, ThreadsLoseNothingInARegionThatIsOftenFull) {
  OffsetArena arena = Must(OffsetArena::CreateOnHeap(Options(6000)));
  ChurnInThreads(arena, absl::StatusCode::kResourceExhausted);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

// So few blocks cannot break so much room into gaps that are all too short.
constexpr uint64_t kAmpleCapacity = (2 * kWorkers * kSlots + 1) * (kMaxSize + 64);

TEST_P(SharingTest, WithoutRetriesALostRaceIsReportedAndLosesNothing) {
  OffsetArenaOptions options = Options(kAmpleCapacity);
  options.max_retries = 0;
  OffsetArena arena = Must(OffsetArena::CreateOnHeap(options));
  ChurnInThreads(arena, absl::StatusCode::kUnavailable);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

TEST_P(SharingTest, ForkedProcessesNeverFailWhileThereIsRoom) {
  OffsetArena arena = Must(OffsetArena::CreateAnonymous(Options(kAmpleCapacity)));
  Race([&](int worker) { return Churn(arena, SlotsOf(arena, worker), worker, 15000); });
  EXPECT_GT(Must(arena.Stats()).in_use, 0);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

TEST_P(SharingTest, AKillCostsOnlyTheBlockInHand) {
  // In version 2, whoever cuts a block from a long segment briefly holds up to 47 cells beside it.
  const uint64_t beside_block = grows() ? 47 * 8 : 0;
  const ScratchPath path;
  OffsetArena arena = Must(OffsetArena::CreateFile(path, Options(kAmpleCapacity)));
  std::mt19937_64 random(1);
  for (int round = 0; round < 20; ++round) {
    SCOPED_TRACE(round);
    std::array<pid_t, 2> workers;
    for (int worker = 0; worker < 2; ++worker) {
      SlotsOf(arena, worker).in_hand = 0;
      workers[worker] = Spawn([&, seed = random()] {
        return Churn(Must(OffsetArena::OpenFile(path)), SlotsOf(arena, worker), seed, 100000000,
                     absl::StatusCode::kResourceExhausted);
      });
    }
    uint64_t may_leak = 0;
    for (int worker = 0; worker < 2; ++worker) {
      EXPECT_TRUE(Eventually([&] { return SlotsOf(arena, worker).in_hand != 0; }));
      usleep(random() % 1000);
      EXPECT_TRUE(Kill(workers[worker]));
      may_leak += SlotsOf(arena, worker).in_hand + beside_block;
    }

    DropAll(arena);
    const OffsetArenaStats stats = Must(arena.Stats());
    EXPECT_LE(stats.in_use, may_leak);
    // A new handle, since one that has just failed does not rebuild the hints again at once.
    OffsetArena survivor = Must(OffsetArena::OpenFile(path));
    uint64_t recovered = 0;
    while (survivor.Allocate(8).ok()) recovered += 8;
    EXPECT_EQ(recovered + stats.in_use, kAmpleCapacity);
    Must(arena.Clear());
    // With the cursor exhausted, the next round works in the free map.
    Must(arena.Allocate(kAmpleCapacity));
    arena.Free(arena.data_offset(), kAmpleCapacity - 8);
    Must(arena.TryFree(arena.data_offset() + kAmpleCapacity - 8, 8));
  }
}

TEST(DiscardTest, AccountsForEveryByteWhileOthersChurn) {
  OffsetArena arena = Must(OffsetArena::CreateOnHeap({.capacity = 1 << 20, .reserved = kPrefix}));
  {
    const std::jthread discarder([&](const std::stop_token& stop) {
      do {
        Must(arena.DiscardFreeList());
      } while (!stop.stop_requested());
    });
    ChurnInThreads(arena, absl::StatusCode::kResourceExhausted);
  }
  DropAll(arena);
  const OffsetArenaStats stats = Must(arena.Stats());
  EXPECT_EQ(stats.available + stats.discarded, arena.capacity());
}

TEST(CreateTest, OfSeveralCreatorsOneWinsAndNoneSeesHalfAFile) {
  const ScratchPath path;
  Race([&](int worker) {
    const uint64_t capacity = (1 << 20) + worker;
    return Must(OffsetArena::OpenOrCreateFile(path, {.capacity = capacity})).Allocate(8).ok();
  });
  EXPECT_EQ(Must(OffsetArena::OpenOrCreateFile(path, {.capacity = 8})).cursor(), kWorkers * 8);
}

TEST_P(SharingTest, RacersForANameAllGetTheOneObjectFullyBuilt) {
  struct Tally {
    explicit Tally(int seed) { marks.fill(seed); }
    std::array<int, 50> marks;
    std::atomic<int> visits = 0;
  };
  constexpr int kNames = 300;
  const auto visit_all = [](OffsetArena arena, int worker) {
    for (int name = 0; name < kNames; ++name) {
      Tally& tally = *arena.At(Must(arena.FindOrCreate<Tally>(std::to_string(name), worker + 1)));
      if (tally.marks.front() == 0 || tally.marks.front() != tally.marks.back()) return false;
      ++tally.visits;
    }
    return true;
  };
  const ScratchPath path;
  Race([&](int worker) {
    const OffsetArena arena = Must(OffsetArena::OpenOrCreateFile(path, Options(1 << 20)));
    return visit_all(arena, worker);
  });
  const OffsetArena in_memory = Must(OffsetArena::CreateOnHeap(Options(1 << 20)));
  {
    std::array<std::jthread, kWorkers> threads;
    for (int worker = 0; worker < kWorkers; ++worker) {
      threads[worker] = std::jthread([&, worker] { EXPECT_TRUE(visit_all(in_memory, worker)); });
    }
  }
  const OffsetArena alone = Must(OffsetArena::CreateOnHeap(Options(1 << 20)));
  visit_all(alone, 0);
  for (const OffsetArena& arena :
       {Must(OffsetArena::OpenFile(path, {.read_only = true})), in_memory}) {
    for (int name = 0; name < kNames; ++name) {
      ASSERT_EQ(arena.At(arena.Find<Tally>(std::to_string(name)))->visits, kWorkers);
    }
    EXPECT_EQ(Must(arena.Stats()).in_use, Must(alone.Stats()).in_use);
  }
}

TEST_P(SharingTest, ACreatorThatIsKilledBlocksNobody) {
  struct Fragile {
    explicit Fragile(int signal) { raise(signal); }
  };
  OffsetArena arena = Must(OffsetArena::CreateAnonymous(Options(1000)));
  EXPECT_FALSE(Succeeds(Spawn([&] { return arena.FindOrCreate<Fragile>("name", SIGKILL).ok(); })));
  EXPECT_GT(arena.cursor(), 0);
  EXPECT_FALSE(arena.Find<Fragile>("name"));
  const Offset<Fragile> made = Must(arena.FindOrCreate<Fragile>("name", 0));
  EXPECT_EQ(arena.Find<Fragile>("name"), made);
}

constexpr OffsetArenaOptions kGrowing = {.capacity = 4096, .max_capacity = 64 << 20};

// A block of a list that starts at the root.
struct Link {
  uint64_t next;
  uint64_t size;
};

void Push(OffsetArena& arena, uint64_t size) {
  const Offset<Link> offset(Must(arena.Allocate(size)));
  std::memset(arena.At(offset.value(), size), PatternOf(offset.value()), size);
  do {
    *arena.At(offset) = {arena.root(), size};
  } while (!Must(arena.CompareAndSetRoot(arena.At(offset)->next, offset.value())));
}

// Checks the list's blocks, and returns their total size.
uint64_t SizeOfList(const OffsetArena& arena) {
  uint64_t total = 0;
  for (uint64_t offset = arena.root(); offset != 0;) {
    const Link link = *arena.At(Offset<Link>(offset));
    const auto* bytes = static_cast<const uint8_t*>(arena.At(offset, link.size));
    EXPECT_EQ(bytes[sizeof(Link)], PatternOf(offset));
    EXPECT_EQ(bytes[link.size - 1], PatternOf(offset));
    total += link.size;
    offset = link.next;
  }
  return total;
}

TEST(GrowthTest, EveryProcessAndThreadFollows) {
  const auto fill = [](OffsetArena arena) {
    for (int block = 0; block < 200; ++block) {
      const uint64_t hole = Must(arena.Allocate(3000));
      Push(arena, 2000);
      Must(arena.TryFree(hole, 3000));
    }
    return true;
  };
  const ScratchPath path;
  Must(OffsetArena::CreateFile(path, kGrowing));
  const OffsetArena reader = Must(OffsetArena::OpenFile(path, {.read_only = true}));
  Race([&](int) { return fill(Must(OffsetArena::OpenFile(path))); });
  const OffsetArena anonymous = Must(OffsetArena::CreateAnonymous(kGrowing));
  Race([&](int) { return fill(anonymous); });
  const OffsetArena heap = Must(OffsetArena::CreateOnHeap(kGrowing));
  {
    std::array<std::jthread, kWorkers> threads;
    for (std::jthread& thread : threads) thread = std::jthread(fill, heap);
  }
  for (const OffsetArena& arena : {reader, anonymous, heap}) {
    EXPECT_EQ(SizeOfList(arena), kWorkers * 200 * 2000);
    EXPECT_EQ(Must(arena.Stats()).in_use, kWorkers * 200 * 2000);
    EXPECT_LE(arena.capacity(), 4 << 20);
  }
}

// Lets a child that has stopped itself run up to the start or end of a system call, `stops` times.
// Returns false if it ended first.
bool RunForStops(pid_t child, int stops) {
  int status = StatusOf(child);
  for (; stops > 0 && WIFSTOPPED(status); --stops) {
    ptrace(PTRACE_SYSCALL, child, nullptr, nullptr);
    status = StatusOf(child);
  }
  EXPECT_TRUE(WIFSTOPPED(status) || status == 0);
  return WIFSTOPPED(status);
}

// allocator_test.cc does the same between accesses to memory.
TEST(GrowthTest, AGrowerMayBeKilledOrOvertakenAtEverySystemCall) {
  constexpr uint64_t kGrowers = 100000, kOvertakers = 300000;
  for (int stops = 0;; ++stops) {
    for (bool killed : {true, false}) {
      SCOPED_TRACE(stops);
      const ScratchPath path;
      OffsetArena arena = Must(OffsetArena::CreateFile(path, kGrowing));
      Push(arena, 1000);
      const pid_t grower = Spawn([&] {
        if (ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) return false;
        raise(SIGSTOP);
        Push(arena, kGrowers);
        return true;
      });
      if (!RunForStops(grower, stops)) {
        EXPECT_GT(stops, 4);
        return;
      }
      OffsetArena newcomer = Must(OffsetArena::OpenFile(path));
      Push(newcomer, kOvertakers);
      if (killed) {
        EXPECT_TRUE(Kill(grower));
      } else {
        ptrace(PTRACE_DETACH, grower, nullptr, nullptr);
        EXPECT_TRUE(Succeeds(grower));
      }
      const OffsetArena reopened = Must(OffsetArena::OpenFile(path));
      EXPECT_GE(SizeOfList(reopened), 1000 + kOvertakers + (killed ? 0 : kGrowers));
      EXPECT_EQ(Must(reopened.Stats()).in_use, reopened.cursor());
    }
  }
}

}  // namespace
}  // namespace coppice
