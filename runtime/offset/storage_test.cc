// Making, reopening and resizing regions.

#include <sys/resource.h>
#include <sys/stat.h>

#include <cstring>
#include <filesystem>
#include <optional>
#include <random>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/test_support.h"

namespace coppice {
namespace {

using enum absl::StatusCode;
using testing::HasSubstr;

// Leaves a free segment of 4,000 bytes at the start, and then a block that is the root.
void Populate(OffsetArena& arena) {
  const uint64_t hole = Must(arena.Allocate(4000));
  Must(arena.SetRoot(Must(arena.New<uint64_t>(42UL)).value()));
  arena.Free(hole, 4000);
}

void ExpectPopulated(const OffsetArena& arena) {
  EXPECT_EQ(*arena.At(Offset<uint64_t>(arena.root())), 42);
  const OffsetArenaStats stats = Must(arena.Stats());
  EXPECT_EQ(stats.in_use, 8);
  EXPECT_GE(stats.largest_free_segment, 4000);
}

TEST(FileTest, KeepsItsContentsAndSettings) {
  const ScratchPath path;
  {
    OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 5000,
                                                            .reserved = 100,
                                                            .recycling = Recycling::kLargestFirst,
                                                            .min_segment_size = 24}));
    std::memset(arena.At(0), 'p', 100);
    Populate(arena);
    Must(arena.Flush());
  }
  EXPECT_EQ(ReadBytes(path).substr(0, 100), std::string(100, 'p'));
  OffsetArena arena = Must(OffsetArena::OpenFile(path));
  ExpectPopulated(arena);
  EXPECT_EQ(arena.capacity(), 5000);
  EXPECT_EQ(arena.reserved(), 100);
  EXPECT_EQ(arena.recycling(), Recycling::kLargestFirst);
  EXPECT_EQ(arena.min_segment_size(), 24);
  EXPECT_EQ(Must(arena.Allocate(4000)), arena.data_offset());
}

TEST(FileTest, AReaderSeesChangesButMakesNone) {
  const ScratchPath path;
  OffsetArena writer = Must(OffsetArena::CreateFile(path, {.capacity = 5000}));
  OffsetArena reader = Must(OffsetArena::OpenFile(path, {.read_only = true}));
  Populate(writer);
  const std::string before = ReadBytes(path);
  for (const absl::Status& status :
       {reader.Allocate(0).status(), reader.TryFree(reader.root(), 8), reader.SetRoot(0),
        reader.CompareAndSetRoot(0, 0).status(), reader.DiscardFreeList(), reader.Clear(),
        reader.Resize(9000)}) {
    EXPECT_EQ(status.code(), kFailedPrecondition);
  }
  ExpectPopulated(reader);
  EXPECT_EQ(ReadBytes(path), before);
}

TEST(FileTest, NamesWhatItCannotCreateOrOpen) {
  const ScratchPath path;
  EXPECT_EQ(CodeOf(OffsetArena::OpenFile(path)), kNotFound);
  EXPECT_THAT(OffsetArena::OpenFile(path).status().ToString(), HasSubstr(path));
  EXPECT_EQ(CodeOf(OffsetArena::CreateFile(path + "/below", {.capacity = 8})), kNotFound);
  ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
  EXPECT_EQ(CodeOf(OffsetArena::OpenFile(path, {.read_only = true})), kInvalidArgument);
  WriteBytes(path, "precious");
  EXPECT_EQ(CodeOf(OffsetArena::CreateFile(path, {.capacity = 8})), kAlreadyExists);
  EXPECT_EQ(ReadBytes(path), "precious");
}

TEST(FileTest, ASingleThreadWriterHasTheFileToItself) {
  const ScratchPath path;
  std::optional arena =
      Must(OffsetArena::CreateFile(path, {.capacity = 5000, .single_thread = true}));
  Populate(*arena);
  Must(arena->Resize(6000));
  EXPECT_EQ(CodeOf(OffsetArena::OpenFile(path)), kUnavailable);
  arena.reset();
  arena = Must(OffsetArena::OpenFile(path));
  ExpectPopulated(*arena);
  EXPECT_EQ(CodeOf(OffsetArena::OpenFile(path, {.single_thread = true})), kUnavailable);
}

uint64_t BytesOnDisk(const std::string& path) {
  struct stat info = {};
  stat(path.c_str(), &info);
  return info.st_blocks * 512;
}

TEST(FileTest, ReservesItsDiskSpace) {
  const ScratchPath path;
  OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 1 << 20}));
  EXPECT_GE(BytesOnDisk(path), std::filesystem::file_size(path.c_str()));
  Must(arena.Resize(4 << 20));
  EXPECT_GE(BytesOnDisk(path), std::filesystem::file_size(path.c_str()));
}

TEST(FileTest, NoRoomIsAStatusAndLeavesNothingBehind) {
  const ScratchPath path;
  EXPECT_TRUE(Succeeds(Spawn([&] {
    const rlimit limit = {100000, 100000};
    setrlimit(RLIMIT_FSIZE, &limit);
    if (CodeOf(OffsetArena::CreateFile(path, {.capacity = 100000})) != kResourceExhausted)
      return false;
    OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 5000}));
    Populate(arena);
    return arena.Resize(100000).code() == kResourceExhausted && arena.capacity() == 5000;
  })));
  ExpectPopulated(Must(OffsetArena::OpenFile(path)));
}

TEST(LargeRegionTest, WorksPast4GiB) {
  constexpr uint64_t kGiB = 1 << 30;
  const ScratchPath path;
  absl::StatusOr<OffsetArena> made = OffsetArena::CreateFile(path, {.capacity = 4 * kGiB + 8192});
  if (CodeOf(made) == kResourceExhausted) GTEST_SKIP() << made.status();
  Must(made.status());
  Must(made->Allocate(4 * kGiB));
  Populate(*made);
  Must(made->Allocate(4184));

  OffsetArena arena = Must(OffsetArena::OpenFile(path));
  EXPECT_GT(arena.root(), 4 * kGiB);
  EXPECT_EQ(*arena.At(Offset<uint64_t>(arena.root())), 42);
  EXPECT_EQ(Must(arena.Allocate(4000)), arena.data_offset() + 4 * kGiB);
}

enum class Backing { kHeap, kAnonymous, kFile };

class ResizeTest : public testing::TestWithParam<Backing> {
 protected:
  OffsetArena Make(OffsetArenaOptions options) {
    if (GetParam() == Backing::kFile) return Must(OffsetArena::CreateFile(path_, options));
    return Must(GetParam() == Backing::kHeap ? OffsetArena::CreateOnHeap(options)
                                             : OffsetArena::CreateAnonymous(options));
  }

  ScratchPath path_;
};

INSTANTIATE_TEST_SUITE_P(EveryBacking, ResizeTest,
                         testing::Values(Backing::kHeap, Backing::kAnonymous, Backing::kFile));

TEST_P(ResizeTest, KeepsBlocksAndFreeSegmentsForEveryCopy) {
  OffsetArena arena = Make({.capacity = 5000, .reserved = 4});
  OffsetArena copy = arena;
  std::memcpy(arena.At(0), "abc", 4);
  Populate(arena);
  for (uint64_t capacity : {5008, 1000000, 999992, 4016}) {
    Must(arena.Resize(capacity));
    ExpectPopulated(copy);
    EXPECT_STREQ(static_cast<char*>(copy.At(0)), "abc");
    const uint64_t rest = Must(copy.Allocate(capacity - 4008));
    std::memset(copy.At(rest), 0xFF, capacity - 4008);
    EXPECT_EQ(Must(copy.Allocate(4000)), copy.data_offset());
    EXPECT_EQ(CodeOf(copy.Allocate(8)), kResourceExhausted);
    copy.Free(copy.data_offset(), 4000);
    copy.Free(rest, capacity - 4008);
    if (GetParam() == Backing::kFile) ExpectPopulated(Must(OffsetArena::OpenFile(path_)));
  }
}

TEST_P(ResizeTest, CutsOffOnlyWhatIsFree) {
  OffsetArena arena = Make({.capacity = 20000});
  Populate(arena);
  const uint64_t first = Must(arena.Allocate(5000));
  const uint64_t second = Must(arena.Allocate(5000));
  arena.Free(first, 5000);
  EXPECT_EQ(arena.Resize(14000).code(), kFailedPrecondition);
  arena.Free(second, 5000);
  EXPECT_EQ(arena.Resize(4000).code(), kFailedPrecondition);
  EXPECT_EQ(arena.Resize(0).code(), kInvalidArgument);
  Must(arena.Resize(4008));
  ExpectPopulated(arena);
}

TEST_P(ResizeTest, WorksWithoutAFreeList) {
  OffsetArena arena = Make({.capacity = 4008, .recycling = Recycling::kNone});
  Populate(arena);
  Must(arena.Resize(4016));
  EXPECT_EQ(Must(arena.Allocate(8)), arena.root() + 8);
  EXPECT_EQ(arena.discarded(), 4000);
}

TEST(ResizeFileTest, RefusesWhileTheFileIsOpenElsewhere) {
  const ScratchPath path;
  OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 100000}));
  Populate(arena);
  std::optional reader = Must(OffsetArena::OpenFile(path, {.read_only = true}));
  EXPECT_EQ(arena.Resize(5000).code(), kUnavailable);
  reader.reset();

  const pid_t child = Spawn([] { return sleep(60) == 0; });
  EXPECT_EQ(arena.Resize(5000).code(), kUnavailable);
  EXPECT_TRUE(Kill(child));
  Must(arena.Resize(5000));
  ExpectPopulated(arena);
  EXPECT_LT(std::filesystem::file_size(path.c_str()), 7000);
}

TEST(ResizeFileTest, SurvivesAKill) {
  const ScratchPath path;
  {
    OffsetArena arena = Must(OffsetArena::CreateFile(path, {.capacity = 5000}));
    Populate(arena);
  }
  std::mt19937_64 random(1);
  for (int round = 0; round < 40; ++round) {
    const pid_t child = Spawn([&] {
      OffsetArena arena = Must(OffsetArena::OpenFile(path));
      while (arena.Resize(4008 + random() % 20000).ok()) {
      }
      return false;
    });
    usleep(random() % 10000);
    EXPECT_TRUE(Kill(child));
    ExpectPopulated(Must(OffsetArena::OpenFile(path)));
  }
}

}  // namespace
}  // namespace coppice
