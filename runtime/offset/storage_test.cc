// Making, reopening and resizing regions.

#include <fcntl.h>
#include <sched.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <random>
#include <string>
#include <thread>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/testing/test_support.h"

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
        reader.Resize(9000), reader.FindOrCreate<int>("name").status(),
        reader.FlushWithChecksum()}) {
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

TEST(FileTest, OpenOrCreateReplacesNothing) {
  const ScratchPath path;
  WriteBytes(path, "precious");
  EXPECT_EQ(CodeOf(OffsetArena::OpenOrCreateFile(path, {.capacity = 8})), kInvalidArgument);
  EXPECT_EQ(ReadBytes(path), "precious");
  const ScratchPath link;
  ASSERT_EQ(symlink("nowhere", link.c_str()), 0);
  EXPECT_EQ(CodeOf(OffsetArena::OpenOrCreateFile(link, {.capacity = 8})), kNotFound);
}

TEST(FileTest, NeverTakesTheNumberOfAClosedStream) {
  const ScratchPath path;
  EXPECT_TRUE(Succeeds(Spawn([&] {
    for (int stream : {0, 1, 2}) close(stream);
    const auto created = OffsetArena::CreateFile(path, {.capacity = 5000});
    const auto opened = OffsetArena::OpenFile(path);
    const auto is_closed = [](int stream) { return fcntl(stream, F_GETFD) < 0; };
    return created.ok() && opened.ok() && is_closed(0) && is_closed(1) && is_closed(2);
  })));
}

TEST(FileTest, AClearThroughOneHandleForgetsAnothersDiscards) {
  for (uint64_t max_capacity : {0, 5000}) {
    const ScratchPath path;
    OffsetArena first = Must(OffsetArena::CreateFile(
        path, {.capacity = 5000, .recycling = Recycling::kNone, .max_capacity = max_capacity}));
    OffsetArena second = Must(OffsetArena::OpenFile(path));
    for (int round = 0; round < 2; ++round) {
      const uint64_t block = Must(first.Allocate(200));
      Must(second.TryFree(block + 8, 96));
      Must(first.TryFree(block, 8));
      EXPECT_EQ(first.TryFree(block, 8).code(), kInvalidArgument);
      Must(second.Clear());
    }
  }
}

TEST(FileTest, TellsWhetherItChangedSinceTheChecksum) {
  const std::function<void(OffsetArena&)> changes[] = {
      [](OffsetArena& arena) { ++*arena.At(Offset<uint64_t>(arena.root())); },
      [](OffsetArena& arena) { ++*static_cast<char*>(arena.At(0)); },
      [](OffsetArena& arena) { Must(arena.Allocate(8)); },
      [](OffsetArena& arena) { Must(arena.Allocate(3000)); },  // From the free segment.
      [](OffsetArena& arena) { Must(arena.SetRoot(0)); },
      [](OffsetArena& arena) { Must(arena.FindOrCreate<int>("name")); },
      [](OffsetArena& arena) { Must(arena.Resize(6000)); },
      [](OffsetArena& arena) { Must(arena.Clear()); }};
  for (uint64_t max_capacity : {0, 6000}) {
    const ScratchPath path;
    OffsetArena arena = Must(OffsetArena::CreateFile(
        path, {.capacity = 5000, .reserved = 1, .max_capacity = max_capacity}));
    const auto changed = [&] {
      return Must(OffsetArena::OpenFile(path, {.read_only = true})).ChangedSinceFlush();
    };
    Populate(arena);
    EXPECT_TRUE(changed());
    for (const auto& change : changes) {
      SCOPED_TRACE(&change - changes);
      Must(arena.FlushWithChecksum());
      EXPECT_EQ(CodeOf(arena.Allocate(5000)), kResourceExhausted);
      EXPECT_FALSE(changed());
      change(arena);
      EXPECT_TRUE(changed());
    }
  }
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

TEST(FileTest, AGrowingFileTakesDiskForItsPresentCapacity) {
  const ScratchPath path;
  OffsetArena arena =
      Must(OffsetArena::CreateFile(path, {.capacity = 4096, .max_capacity = 16UL << 30}));
  const auto expect_disk_for_capacity = [&] {
    EXPECT_GE(BytesOnDisk(path), arena.capacity());
    EXPECT_LE(BytesOnDisk(path), arena.capacity() * 5 / 4 + (256 << 10));
  };
  expect_disk_for_capacity();
  const uint64_t block = Must(arena.Allocate(3 << 20));
  expect_disk_for_capacity();
  arena.Free(block, 3 << 20);
  Must(arena.Resize(100000));
  expect_disk_for_capacity();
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

TEST(FileTest, GrowthStopsAtTheFileSizeLimit) {
  const ScratchPath path;
  EXPECT_TRUE(Succeeds(Spawn([&] {
    const rlimit limit = {1 << 20, 1 << 20};
    setrlimit(RLIMIT_FSIZE, &limit);
    OffsetArena arena =
        Must(OffsetArena::CreateFile(path, {.capacity = 5000, .max_capacity = 1 << 30}));
    Populate(arena);
    return CodeOf(arena.Allocate(1 << 20)) == kResourceExhausted && arena.capacity() == 5000;
  })));
  ExpectPopulated(Must(OffsetArena::OpenFile(path)));
}

// Runs `body` in a child process, whose root folder is an empty tmpfs of 2 MiB that only it sees.
// So it has no /proc either.
void OnSmallDisk(const std::function<void()>& body) {
  constexpr int kNoNamespaces = 77;
  const std::string folder = testing::TempDir();
  const std::string user = std::to_string(geteuid()), group = std::to_string(getegid());
  const int status = StatusOf(Spawn([&] {
    if (unshare(CLONE_NEWNS) != 0) {
      if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) _exit(kNoNamespaces);
      std::ofstream("/proc/self/setgroups") << "deny";
      std::ofstream("/proc/self/uid_map") << "0 " + user + " 1";
      std::ofstream("/proc/self/gid_map") << "0 " + group + " 1";
    }
    if (mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
        mount("small", folder.c_str(), "tmpfs", 0, "size=2m") != 0 || chroot(folder.c_str()) != 0 ||
        chdir("/") != 0) {
      _exit(kNoNamespaces);
    }
    body();
    std::fflush(stdout);
    return !testing::Test::HasFailure();
  }));
  if (WIFEXITED(status) && WEXITSTATUS(status) == kNoNamespaces) {
    GTEST_SKIP() << "this process may not mount a file system of its own";
  }
  EXPECT_EQ(status, 0);
}

void FillDisk() { WriteBytes("filler", std::string(2 << 20, 'f')); }

TEST(SmallDiskTest, CreatesResizesAndFlushesWithoutProc) {
  OnSmallDisk([] {
    OffsetArena arena = Must(OffsetArena::CreateFile("arena", {.capacity = 5000}));
    Populate(arena);
    Must(arena.Resize(100000));
    Must(arena.Flush());
    ExpectPopulated(Must(OffsetArena::OpenFile("arena")));
  });
}

TEST(SmallDiskTest, GrowthUsesTheDiskUpAndResumesWhenThereIsRoom) {
  OnSmallDisk([] {
    WriteBytes("filler", std::string(1 << 20, 'f'));
    OffsetArena arena =
        Must(OffsetArena::CreateFile("arena", {.capacity = 5000, .max_capacity = 1 << 30}));
    for (uint64_t at_least : {500000, 1000000}) {
      absl::StatusOr<uint64_t> block;
      while ((block = arena.Allocate(10000)).ok()) std::memset(arena.At(*block), 1, 10000);
      EXPECT_EQ(CodeOf(block), kResourceExhausted);
      EXPECT_GT(Must(Must(OffsetArena::OpenFile("arena")).Stats()).in_use, at_least);
      unlink("filler");
    }
  });
}

TEST(SmallDiskTest, AHoleOnAFullDiskIsAStatus) {
  OnSmallDisk([] {
    Must(OffsetArena::CreateFile("arena", {.capacity = 1 << 20}));
    // The blocks past the file's end make up its count, and so hide the hole in its free map.
    const int file = open("arena", O_RDWR);
    ASSERT_EQ(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (1 << 20) + 4096, 8192),
              0);
    ASSERT_EQ(fallocate(file, FALLOC_FL_KEEP_SIZE, 2 << 20, 65536), 0);
    FillDisk();
    for (bool read_only : {false, true}) {
      EXPECT_EQ(CodeOf(OffsetArena::OpenFile("arena", {.read_only = read_only})),
                kResourceExhausted);
    }
    unlink("filler");
    const OffsetArena reader = Must(OffsetArena::OpenFile("arena", {.read_only = true}));
    FillDisk();
    EXPECT_EQ(Must(reader.Stats()).available, 1 << 20);
  });
}

TEST(LargeRegionTest, WorksPast4GiB) {
  constexpr uint64_t kGiB = 1 << 30;
  if (std::filesystem::space(testing::TempDir()).available < 6 * kGiB) {
    GTEST_SKIP() << "it needs 6 GiB of free disk";
  }
  for (bool grows : {false, true}) {
    constexpr uint64_t kCapacity = 4 * kGiB + 8192;
    const ScratchPath path;
    OffsetArena made = Must(OffsetArena::CreateFile(
        path, {.capacity = grows ? 8 : kCapacity, .max_capacity = grows ? kCapacity : 0}));
    Must(made.Allocate(4 * kGiB));
    Populate(made);
    Must(made.Allocate(4184));

    OffsetArena arena = Must(OffsetArena::OpenFile(path));
    EXPECT_GT(arena.root(), 4 * kGiB);
    EXPECT_EQ(*arena.At(Offset<uint64_t>(arena.root())), 42);
    EXPECT_EQ(Must(arena.Allocate(4000)), arena.data_offset() + 4 * kGiB);
  }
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

TEST_P(ResizeTest, KeepsAllOfABlocksLastCell) {
  OffsetArena arena = Make({.capacity = 4096});
  Must(arena.Allocate(1000));
  EXPECT_EQ(arena.Resize(993).code(), kFailedPrecondition);
  Must(arena.Resize(1000));
}

TEST_P(ResizeTest, KeepsNamesAndDiscards) {
  for (uint64_t max_capacity : {0, 1000000}) {
    unlink(path_.c_str());
    OffsetArena arena =
        Make({.capacity = 5000, .min_segment_size = 16, .max_capacity = max_capacity});
    const uint64_t discarded = Must(arena.Allocate(8));
    const Offset<int> named = Must(arena.FindOrCreate<int>("name", 7));
    arena.Free(discarded, 8);
    for (uint64_t capacity : {1000000, 200, 300000, 70000}) {
      Must(arena.Resize(capacity));
      EXPECT_EQ(arena.capacity(), capacity);
      EXPECT_EQ(*arena.At(arena.Find<int>("name")), 7);
      EXPECT_EQ(arena.TryFree(discarded, 8).code(), kInvalidArgument);
      if (GetParam() != Backing::kFile) continue;
      EXPECT_EQ(Must(OffsetArena::OpenFile(path_)).Find<int>("name"), named);
    }
  }
}

TEST_P(ResizeTest, ARegionThatWasTruncatedGrowsAgain) {
  OffsetArena arena = Make({.capacity = 5000, .max_capacity = 1000000});
  Populate(arena);
  EXPECT_EQ(arena.Resize(1000001).code(), kInvalidArgument);
  for (int round = 0; round < 2; ++round) {
    const uint64_t first = Must(arena.Allocate(400000));
    const uint64_t second = Must(arena.Allocate(400000));
    std::memset(arena.At(first), 0xFF, 800000);
    arena.Free(first, 400000);
    arena.Free(second, 400000);
    Must(arena.Resize(4008));
    ExpectPopulated(arena);
    EXPECT_EQ(arena.At(second), nullptr);
  }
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

TEST(ResizeFileTest, AFileThatGrowsCanBeEnlargedWhileItIsShared) {
  const ScratchPath path;
  OffsetArena arena =
      Must(OffsetArena::CreateFile(path, {.capacity = 5000, .max_capacity = 1000000}));
  const OffsetArena reader = Must(OffsetArena::OpenFile(path, {.read_only = true}));
  Must(arena.Resize(500000));
  EXPECT_EQ(reader.capacity(), 500000);
  EXPECT_EQ(arena.Resize(5000).code(), kUnavailable);
}

TEST(ResizeFileTest, ChildrenThatRunOtherProgramsDoNotCount) {
  const ScratchPath path;
  Must(OffsetArena::CreateFile(path, {.capacity = 5000}));
  const std::jthread spawner([](const std::stop_token& stop) {
    char name[] = "/bin/true";
    char* const arguments[] = {name, nullptr};
    while (!stop.stop_requested()) {
      pid_t child = 0;
      ASSERT_EQ(posix_spawn(&child, name, nullptr, nullptr, arguments, environ), 0);
      EXPECT_TRUE(Succeeds(child));
    }
  });
  for (int round = 0; round < 50; ++round) {
    EXPECT_EQ(Must(OffsetArena::OpenFile(path)).Resize(5000 + round), absl::OkStatus());
    EXPECT_EQ(OffsetArena::OpenFile(path, {.single_thread = true}).status(), absl::OkStatus());
  }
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
