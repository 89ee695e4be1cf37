// Several threads or processes in one region, some of them killed.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <random>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/test_support.h"

namespace coppice {
namespace {

constexpr int kWorkers = 4;
constexpr int kSlots = 8;
constexpr uint64_t kMaxSize = 1000;

// What one worker holds: offset * kMaxSize + size, or 0. The pattern follows from that.
using Slots = std::array<std::atomic<uint64_t>, kSlots>;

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
    if (!Drop(arena, slot)) return false;
    const uint64_t size = random() % (random() % 2 == 0 ? 64 : kMaxSize);
    const absl::StatusOr<uint64_t> offset = arena.Allocate(size, random() % 8 == 0 ? 64 : 8);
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
OffsetArenaOptions Options(uint64_t capacity, Recycling recycling) {
  return {.capacity = capacity, .reserved = kWorkers * sizeof(Slots), .recycling = recycling};
}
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
        [&, worker] { EXPECT_TRUE(Churn(arena, SlotsOf(arena, worker), worker, 10000, allowed)); });
  }
}

class SharingTest : public testing::TestWithParam<Recycling> {};
INSTANTIATE_TEST_SUITE_P(BothPolicies, SharingTest,
                         testing::Values(Recycling::kBestFit, Recycling::kLargestFirst));

TEST_P(SharingTest, ThreadsLoseNothingInARegionThatIsOftenFull) {
  OffsetArena arena = Must(OffsetArena::CreateOnHeap(Options(6000, GetParam())));
  ChurnInThreads(arena, absl::StatusCode::kResourceExhausted);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

// So few blocks cannot break so much room into gaps that are all too short.
constexpr uint64_t kAmpleCapacity = (2 * kWorkers * kSlots + 1) * (kMaxSize + 64);

TEST_P(SharingTest, WithoutRetriesALostRaceIsReportedAndLosesNothing) {
  OffsetArenaOptions options = Options(kAmpleCapacity, GetParam());
  options.max_retries = 0;
  OffsetArena arena = Must(OffsetArena::CreateOnHeap(options));
  ChurnInThreads(arena, absl::StatusCode::kUnavailable);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

TEST_P(SharingTest, ForkedProcessesNeverFailWhileThereIsRoom) {
  OffsetArena arena = Must(OffsetArena::CreateAnonymous(Options(kAmpleCapacity, GetParam())));
  std::array<pid_t, kWorkers> workers;
  for (int worker = 0; worker < kWorkers; ++worker) {
    workers[worker] = Spawn([&] { return Churn(arena, SlotsOf(arena, worker), worker, 30000); });
  }
  for (pid_t worker : workers) EXPECT_TRUE(Succeeds(worker));
  EXPECT_GT(Must(arena.Stats()).in_use, 0);
  DropAll(arena);
  EXPECT_TRUE(arena.Allocate(arena.capacity()).ok());
}

TEST_P(SharingTest, AKillCostsOneBlockAtMost) {
  constexpr int kKills = 60;
  const ScratchPath path;
  OffsetArena arena = Must(OffsetArena::CreateFile(path, Options(96 << 10, GetParam())));
  std::mt19937_64 random(1);
  const auto start = [&](int worker) {
    return Spawn([&, seed = random()] {
      return Churn(Must(OffsetArena::OpenFile(path)), SlotsOf(arena, worker), seed, 100000000,
                   absl::StatusCode::kResourceExhausted);
    });
  };
  std::array<pid_t, kWorkers> workers;
  for (int worker = 0; worker < kWorkers; ++worker) workers[worker] = start(worker);
  for (int kill = 0; kill < kKills; ++kill) {
    usleep(random() % 3000);
    const int victim = random() % kWorkers;
    EXPECT_TRUE(Kill(workers[victim]));
    workers[victim] = start(victim);
  }
  for (pid_t worker : workers) EXPECT_TRUE(Kill(worker));

  DropAll(arena);
  const OffsetArenaStats stats = Must(arena.Stats());
  EXPECT_LE(stats.in_use, (kKills + kWorkers) * (kMaxSize + 64));
  uint64_t recovered = 0;
  while (arena.Allocate(8).ok()) recovered += 8;
  EXPECT_EQ(recovered, stats.available);
}

TEST(DiscardTest, AccountsForEveryByteWhileOthersChurn) {
  OffsetArena arena = Must(OffsetArena::CreateOnHeap(Options(1 << 20, Recycling::kBestFit)));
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
  std::array<pid_t, kWorkers> workers;
  for (pid_t& worker : workers) {
    worker = Spawn([&] {
      absl::StatusOr<OffsetArena> arena = OffsetArena::CreateFile(path, {.capacity = 1 << 20});
      if (absl::IsAlreadyExists(arena.status())) arena = OffsetArena::OpenFile(path);
      return arena.ok() && arena->Allocate(8).ok();
    });
  }
  for (pid_t worker : workers) EXPECT_TRUE(Succeeds(worker));
  EXPECT_EQ(Must(OffsetArena::OpenFile(path)).cursor(), kWorkers * 8);
}

}  // namespace
}  // namespace coppice
