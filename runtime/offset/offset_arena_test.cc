// Allocation, growth and names, in one thread.

#include "runtime/offset/offset_arena.h"

#include <algorithm>
#include <cstring>
#include <map>
#include <random>
#include <string>
#include <tuple>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/offset/testing/test_support.h"

namespace coppice {
namespace {

using enum absl::StatusCode;

// The parameters are `single_thread` and the format version.
class OffsetArenaTest : public testing::TestWithParam<std::tuple<bool, int>> {
 protected:
  static int version() { return std::get<1>(GetParam()); }

  static OffsetArena Make(OffsetArenaOptions options) {
    options.single_thread = std::get<0>(GetParam());
    if (version() == 2 && options.max_capacity == 0) options.max_capacity = options.capacity;
    return Must(OffsetArena::CreateOnHeap(options));
  }

  // Exhausts the cursor, and leaves free segments of these sizes. Returns their offsets.
  static std::vector<uint64_t> MakeHoles(OffsetArena& arena, const std::vector<uint64_t>& sizes) {
    std::vector<uint64_t> holes;
    for (uint64_t size : sizes) {
      holes.push_back(Must(arena.Allocate(size)));
      Must(arena.Allocate(8));
    }
    Must(arena.Allocate(arena.capacity() - arena.cursor()));
    for (size_t i = 0; i < sizes.size(); ++i) arena.Free(holes[i], sizes[i]);
    return holes;
  }
};

INSTANTIATE_TEST_SUITE_P(EveryVariant, OffsetArenaTest,
                         testing::Combine(testing::Bool(), testing::Values(1, 2)));

TEST_P(OffsetArenaTest, TheWholeCapacityIsUsable) {
  for (uint64_t capacity : {1, 8, 384, 1000, 1001, 3072, 1 << 20}) {
    OffsetArena arena = Make({.capacity = capacity});
    EXPECT_EQ(CodeOf(arena.Allocate(capacity + 1)), kResourceExhausted);
    const uint64_t all = Must(arena.Allocate(capacity));
    EXPECT_EQ(all, arena.data_offset());
    std::memset(arena.At(all), 0xFF, capacity);
    EXPECT_EQ(CodeOf(arena.Allocate(1)), kResourceExhausted);
    EXPECT_EQ(Must(arena.Stats()).available, 0);
  }
}

TEST_P(OffsetArenaTest, AFailedRequestLeavesTheCursorAlone) {
  OffsetArena arena = Make({.capacity = 1000});
  const uint64_t first = Must(arena.Allocate(300));
  Must(arena.Allocate(500));
  arena.Free(first, 300);
  for (int round = 0; round < 100; ++round) {
    for (uint64_t size : {400UL, 1000UL, 1UL << 32, 1UL << 63, ~0UL - 7, ~0UL}) {
      ASSERT_EQ(CodeOf(arena.Allocate(size)), kResourceExhausted);
      ASSERT_EQ(CodeOf(arena.Allocate(size, 4096)), kResourceExhausted);
    }
  }
  EXPECT_EQ(arena.cursor(), 808);
  EXPECT_EQ(Must(arena.Allocate(300)), first);
}

TEST_P(OffsetArenaTest, EmptyBlocksAreDistinct) {
  OffsetArena arena = Make({.capacity = 16});
  const uint64_t first = Must(arena.Allocate(0));
  EXPECT_EQ(Must(arena.Allocate(0)), first + 8);
  arena.Free(first, 0);
  EXPECT_EQ(Must(arena.Allocate(8)), first);
}

TEST_P(OffsetArenaTest, TheLastBlockGoesBackToTheCursor) {
  for (Recycling recycling : {Recycling::kNone, Recycling::kLargestFirst, Recycling::kBestFit}) {
    OffsetArena arena = Make({.capacity = 1000, .recycling = recycling, .min_segment_size = 64});
    Must(arena.Allocate(40));
    arena.Free(Must(arena.Allocate(13)), 13);
    EXPECT_EQ(arena.cursor(), 40);
    EXPECT_EQ(arena.discarded(), 0);
  }
}

TEST_P(OffsetArenaTest, BestFitTakesTheSmallestSegmentAndKeepsTheRest) {
  OffsetArena arena = Make({.capacity = 1 << 21});
  const std::vector<uint64_t> holes = MakeHoles(arena, {900000, 200, 100000, 64, 5000, 96});
  EXPECT_EQ(Must(arena.Allocate(80)), holes[5]);
  EXPECT_EQ(Must(arena.Allocate(16)), holes[5] + 80);
  EXPECT_EQ(Must(arena.Allocate(5000)), holes[4]);
  EXPECT_EQ(Must(arena.Allocate(201)), holes[2]);
}

TEST_P(OffsetArenaTest, LargestFirstTakesTheLargestSegmentAndKeepsTheRest) {
  OffsetArena arena = Make({.capacity = 1 << 21, .recycling = Recycling::kLargestFirst});
  const std::vector<uint64_t> holes = MakeHoles(arena, {64, 900000, 200, 100000});
  EXPECT_EQ(Must(arena.Allocate(64)), holes[1]);
  EXPECT_EQ(Must(arena.Allocate(880000)), holes[1] + 64);
  EXPECT_EQ(Must(arena.Allocate(8)), holes[3]);
}

TEST_P(OffsetArenaTest, FindsTheOneSegmentOfItsClassThatFits) {
  for (Recycling recycling : {Recycling::kLargestFirst, Recycling::kBestFit}) {
    OffsetArena arena = Make({.capacity = 1 << 20, .recycling = recycling});
    std::vector<uint64_t> sizes(100, 4096);
    sizes[50] = 4104;
    const std::vector<uint64_t> holes = MakeHoles(arena, sizes);
    EXPECT_EQ(Must(arena.Allocate(4104)), holes[50]);
  }
}

TEST_P(OffsetArenaTest, NoRecyclingDiscards) {
  OffsetArena arena = Make({.capacity = 1000, .recycling = Recycling::kNone});
  MakeHoles(arena, {100, 200});
  EXPECT_EQ(arena.discarded(), 304);
  EXPECT_EQ(CodeOf(arena.Allocate(8)), kResourceExhausted);
}

TEST_P(OffsetArenaTest, BlocksUnderTheMinimumAreDiscarded) {
  OffsetArena arena = Make({.capacity = 1000, .min_segment_size = 64});
  const std::vector<uint64_t> holes = MakeHoles(arena, {56, 64});
  EXPECT_EQ(arena.discarded(), 56);
  EXPECT_EQ(Must(arena.Allocate(56)), holes[1]);
  EXPECT_EQ(CodeOf(arena.Allocate(56)), kResourceExhausted);
}

TEST_P(OffsetArenaTest, ADiscardedBlockCannotBeFreedAgain) {
  OffsetArena arena = Make({.capacity = 1000, .min_segment_size = 64});
  for (int round = 0; round < 2; ++round) {
    const std::vector<uint64_t> holes = MakeHoles(arena, {32, 200});
    Must(arena.DiscardFreeList());
    EXPECT_EQ(CodeOf(arena.TryFree(holes[0], 32)), kInvalidArgument);
    EXPECT_EQ(CodeOf(arena.TryFree(holes[1], 200)), kInvalidArgument);
    EXPECT_EQ(arena.discarded(), 232);
    Must(arena.Clear());
  }
}

TEST_P(OffsetArenaTest, DiscardsTheFreeList) {
  OffsetArena arena = Make({.capacity = 100000});
  MakeHoles(arena, {96, 50000, 8});
  Must(arena.DiscardFreeList());
  EXPECT_EQ(arena.discarded(), 50104);
  EXPECT_EQ(Must(arena.Stats()).in_use, 100000 - 50104);
  EXPECT_EQ(CodeOf(arena.Allocate(8)), kResourceExhausted);
}

TEST_P(OffsetArenaTest, ClearFreesAllButThePrefix) {
  OffsetArena arena = Make({.capacity = 100000, .reserved = 5, .min_segment_size = 16});
  std::memcpy(arena.At(0), "mine", 5);
  Must(arena.SetRoot(MakeHoles(arena, {8, 50000})[0]));
  Must(arena.Clear());
  EXPECT_EQ(arena.root(), 0);
  EXPECT_EQ(arena.discarded(), 0);
  EXPECT_STREQ(static_cast<char*>(arena.At(0)), "mine");
  Must(arena.Allocate(100000));
  EXPECT_EQ(CodeOf(arena.Allocate(8)), kResourceExhausted);
}

TEST_P(OffsetArenaTest, AlignsAddressesAndRecyclesThePadding) {
  OffsetArena arena = Make({.capacity = 20000, .reserved = 70});
  for (uint64_t alignment = 1; alignment <= 4096; alignment *= 2) {
    const uint64_t offset = Must(arena.Allocate(8, alignment));
    EXPECT_EQ(reinterpret_cast<uintptr_t>(arena.At(offset)) % alignment, 0);
  }
  EXPECT_EQ(Must(arena.Stats()).in_use, 13 * 8);
  for (uint64_t alignment : {0, 3, 24, 8192}) {
    EXPECT_EQ(CodeOf(arena.Allocate(8, alignment)), kInvalidArgument);
  }
}

TEST_P(OffsetArenaTest, RefusesToFreeWhatIsNotAllocated) {
  OffsetArena arena = Make({.capacity = 1000});
  const uint64_t first = Must(arena.Allocate(96));
  const uint64_t second = Must(arena.Allocate(96));
  Must(arena.TryFree(0, 8));
  Must(arena.TryFree(first, 96));
  const std::pair<uint64_t, uint64_t> wrong[] = {{first, 96},   {first, 192}, {second + 4, 8},
                                                 {8, 8},        {second, 97}, {second, ~0UL},
                                                 {~0UL - 7, 16}};
  for (const auto& [offset, size] : wrong) {
    EXPECT_EQ(CodeOf(arena.TryFree(offset, size)), kInvalidArgument) << offset << " " << size;
    arena.Free(offset, size);
  }
  EXPECT_EQ(Must(arena.Stats()).in_use, 96);
}

TEST_P(OffsetArenaTest, TypedOffsetsAndTheRoot) {
  struct alignas(32) Node {
    int value;
    Offset<Node> next;
  };
  OffsetArena arena = Make({.capacity = 1000});
  const Offset<Node> tail = Must(arena.New<Node>(2, Offset<Node>()));
  const Offset<Node> head = Must(arena.New<Node>(1, tail));
  EXPECT_TRUE(Must(arena.CompareAndSetRoot(0, head.value())));
  EXPECT_FALSE(Must(arena.CompareAndSetRoot(0, tail.value())));
  EXPECT_EQ(CodeOf(arena.SetRoot(5000)), kInvalidArgument);

  const Node* second = arena.At(arena.At(Offset<Node>(arena.root()))->next);
  EXPECT_EQ(second->value, 2);
  EXPECT_EQ(arena.OffsetOf(second), tail.value());
  EXPECT_EQ(arena.At(second->next), nullptr);
  EXPECT_EQ(arena.At(head + 1000), nullptr);
  EXPECT_EQ(arena.At(Offset<Node>(head.value() + 8)), nullptr);
  EXPECT_EQ(arena.At(head.value(), ~0UL), nullptr);
  arena.Delete(head);
  EXPECT_EQ(Must(arena.Stats()).in_use, sizeof(Node));
}

TEST_P(OffsetArenaTest, ACopyKeepsTheRegionAlive) {
  OffsetArena arena = Make({.capacity = 100});
  OffsetArena copy = arena;
  const Offset<int> number = Must(arena.New<int>(7));
  arena = Make({.capacity = 100});
  EXPECT_EQ(*copy.At(number), 7);
  EXPECT_EQ(copy.cursor(), 8);
}

TEST(OffsetArenaOptionsTest, RefusesWhatIsOutOfRange) {
  const OffsetArenaOptions wrong[] = {{.capacity = 0},
                                      {.capacity = (1UL << 44) + 1},
                                      {.capacity = 8, .reserved = ~0UL},
                                      {.capacity = 16, .max_capacity = 8},
                                      {.capacity = 8, .max_capacity = (1UL << 44) + 1},
                                      {.capacity = 8, .recycling = static_cast<Recycling>(3)}};
  for (const OffsetArenaOptions& options : wrong) {
    EXPECT_EQ(CodeOf(OffsetArena::CreateAnonymous(options)), kInvalidArgument);
  }
}

// The live blocks, by offset.
class Model {
 public:
  Model(uint64_t data_offset, uint64_t capacity) {
    blocks_[data_offset] = 0;
    blocks_[data_offset + capacity] = 0;
  }

  bool IsFree(uint64_t offset, uint64_t size) const {
    bool found = false;
    ForEachGap(
        [&](uint64_t begin, uint64_t end) { found |= begin <= offset && offset + size <= end; });
    return found;
  }

  bool HasRoom(uint64_t size, uint64_t alignment, uint64_t below = UINT64_MAX) const {
    bool found = false;
    ForEachGap([&](uint64_t begin, uint64_t end) {
      found |= begin + (-begin % alignment) + size <= std::min(end, below);
    });
    return found;
  }

  void Add(uint64_t offset, uint64_t size) { blocks_[offset] = size; }
  void Remove(uint64_t offset) {
    blocks_[offset] = 0;
    if (offset != blocks_.begin()->first) blocks_.erase(offset);
  }

 private:
  template <class Visitor>
  void ForEachGap(Visitor visit) const {
    for (auto low = blocks_.begin(), high = std::next(low); high != blocks_.end(); low = high++) {
      visit(low->first + low->second, high->first);
    }
  }

  std::map<uint64_t, uint64_t> blocks_;
};

TEST_P(OffsetArenaTest, FailsOrGrowsExactlyWhenAModelHasNoRoom) {
  for (int seed = 0; seed < 8; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const uint64_t capacity = 3000UL << seed;
    OffsetArena arena =
        Make({.capacity = version() == 2 ? 8 : capacity,
              .recycling = seed % 2 ? Recycling::kBestFit : Recycling::kLargestFirst,
              .max_capacity = version() == 2 ? capacity : 0});
    Model model(arena.data_offset(), capacity);
    std::vector<std::pair<uint64_t, uint64_t>> live;
    for (int step = 0; step < 5000; ++step) {
      if (!live.empty() && random() % 100 < 45) {
        std::swap(live[random() % live.size()], live.back());
        Must(arena.TryFree(live.back().first, live.back().second));
        model.Remove(live.back().first);
        live.pop_back();
        continue;
      }
      const uint64_t size = 8 + random() % (2 << random() % (7 + seed)) * 8;
      const uint64_t alignment = random() % 4 == 0 ? 1 << random() % 11 : 8;
      const uint64_t before = arena.capacity();
      const absl::StatusOr<uint64_t> offset = arena.Allocate(size, alignment);
      ASSERT_EQ(offset.ok(), model.HasRoom(size, alignment)) << "step " << step;
      if (!offset.ok()) continue;
      ASSERT_EQ(arena.capacity() == before,
                model.HasRoom(size, alignment, arena.data_offset() + before));
      ASSERT_EQ(*offset % alignment, 0);
      ASSERT_TRUE(model.IsFree(*offset, size));
      model.Add(*offset, size);
      live.emplace_back(*offset, size);
    }
    for (const auto& [offset, size] : live) arena.Free(offset, size);
    EXPECT_EQ(Must(arena.Allocate(capacity)), arena.data_offset());
  }
}

TEST_P(OffsetArenaTest, ALongChurnAtHalfCapacityKeepsSucceeding) {
  for (Recycling recycling : {Recycling::kLargestFirst, Recycling::kBestFit}) {
    OffsetArena arena = Make({.capacity = 1 << 20, .recycling = recycling});
    std::mt19937_64 random(1);
    std::vector<std::pair<uint64_t, uint64_t>> live;
    uint64_t in_use = 0;
    for (int step = 0; step < 100000; ++step) {
      // Best fit also keeps long segments for rare large blocks, as largest first cannot.
      const uint64_t limit = recycling == Recycling::kBestFit ? 16 << random() % 10 : 4096;
      const uint64_t size = 1 + random() % limit;
      while (in_use + size > arena.capacity() / 2) {
        std::swap(live[random() % live.size()], live.back());
        arena.Free(live.back().first, live.back().second);
        in_use -= live.back().second;
        live.pop_back();
      }
      const absl::StatusOr<uint64_t> offset = arena.Allocate(size);
      ASSERT_TRUE(offset.ok()) << "step " << step << " policy " << static_cast<int>(recycling);
      live.emplace_back(*offset, size);
      in_use += size;
    }
  }
}

TEST(GrowthTest, ReachesTheLimitAndMovesNothing) {
  constexpr uint64_t kLimit = 3000000;
  for (Recycling recycling : {Recycling::kNone, Recycling::kLargestFirst, Recycling::kBestFit}) {
    OffsetArena arena = Must(OffsetArena::CreateOnHeap(
        {.capacity = 100, .recycling = recycling, .max_capacity = kLimit}));
    const void* const base = arena.At(0);
    EXPECT_EQ(arena.At(arena.data_offset() + 1000), nullptr);
    EXPECT_EQ(CodeOf(arena.Allocate(kLimit + 1)), kResourceExhausted);
    EXPECT_EQ(arena.capacity(), 100);
    for (uint64_t used = 1000; used <= kLimit; used += 1000) {
      std::memset(arena.At(Must(arena.Allocate(1000)), 1000), 0xFF, 1000);
      ASSERT_LE(arena.capacity(), 2 * used);
    }
    EXPECT_EQ(CodeOf(arena.Allocate(1)), kResourceExhausted);
    EXPECT_EQ(arena.At(0), base);
    EXPECT_EQ(Must(arena.Stats()).in_use, kLimit);
    Must(arena.Clear());
    EXPECT_EQ(Must(arena.Stats()).available, kLimit);
  }
}

TEST_P(OffsetArenaTest, EachNameHasOneObjectUntilClear) {
  OffsetArena arena = Make({.capacity = 1 << 20});
  std::vector<std::string> names = {"", std::string("a\0b", 3), std::string("a\0c", 3), "é\r\n",
                                    std::string(65535, 'n')};
  for (int i = 0; i < 2000; ++i) names.push_back(std::to_string(i));
  for (size_t i = 0; i < names.size(); ++i) {
    ASSERT_FALSE(arena.Find<size_t>(names[i]));
    Must(arena.FindOrCreate<size_t>(names[i], i));
  }
  const uint64_t cursor = arena.cursor();
  for (size_t i = 0; i < names.size(); ++i) {
    const Offset<size_t> object = Must(arena.FindOrCreate<size_t>(names[i], size_t{0}));
    ASSERT_EQ(*arena.At(object), i);
    ASSERT_EQ(arena.Find<size_t>(names[i]), object);
  }
  EXPECT_EQ(arena.cursor(), cursor);
  EXPECT_EQ(arena.root(), 0);
  Must(arena.Clear());
  EXPECT_FALSE(arena.Find<size_t>("7"));
  EXPECT_EQ(*arena.At(Must(arena.FindOrCreate<int>("7", 1))), 1);
}

TEST_P(OffsetArenaTest, ANameIsRefusedForAnotherTypeOrWantOfRoom) {
  struct alignas(64) Line {
    char bytes[640];
  };
  OffsetArena arena = Make({.capacity = 1000});
  EXPECT_NE(arena.At(Must(arena.FindOrCreate<Line>("line"))), nullptr);
  const uint64_t in_use = Must(arena.Stats()).in_use;
  EXPECT_EQ(CodeOf(arena.FindOrCreate<int>("line")), kInvalidArgument);
  EXPECT_FALSE(arena.Find<int>("line"));
  EXPECT_EQ(CodeOf(arena.FindOrCreate<int>(std::string(65536, 'n'))), kInvalidArgument);
  EXPECT_EQ(CodeOf(arena.FindOrCreate<Line>("another")), kResourceExhausted);
  EXPECT_EQ(Must(arena.Stats()).in_use, in_use);
}

TEST_P(OffsetArenaTest, AConstructorThatThrowsOrLosesLeavesNothing) {
  struct Thrower {
    Thrower() { throw 1; }
  };
  // While it is being built, a rival takes its name.
  struct Loser {
    explicit Loser(OffsetArena& arena) { Must(arena.FindOrCreate<int>("name", 7)); }
    int value = 0;
  };
  OffsetArena arena = Make({.capacity = 1000});
  EXPECT_THROW(arena.FindOrCreate<Thrower>("name").IgnoreError(), int);
  EXPECT_EQ(Must(arena.Stats()).in_use, 0);
  EXPECT_EQ(arena.At(Must(arena.FindOrCreate<Loser>("name", arena)))->value, 7);
  EXPECT_EQ(Must(arena.Stats()).in_use, arena.cursor() / 2);
}

}  // namespace
}  // namespace coppice
