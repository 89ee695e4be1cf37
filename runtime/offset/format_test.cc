// The file format: the stored samples, and what becomes of them when they are damaged.

#include <algorithm>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/testing/test_support.h"

namespace coppice {
namespace {

using enum absl::StatusCode;
using testing::HasSubstr;

// Where the sample's parts begin.
constexpr uint64_t kHeader = 64;
constexpr uint64_t kData = kHeader + 192;
constexpr uint64_t kCapacity = 16000;
constexpr uint64_t kIndex = kData + kCapacity;
constexpr uint64_t kHints = kIndex + (kCapacity / 8 / 48 + 1) * 8;

// Its free segments, as offsets and sizes. A block lies after each, and the last ends at 15,000.
constexpr std::pair<uint64_t, uint64_t> kHoles[] = {
    {kData + 64, 1200}, {kData + 1272, 24}, {kData + 1304, 10000}, {kData + 11312, 600}};

const std::string& Sample() {
  static const auto* const bytes = new std::string(ReadBytes("testdata/offset/version1.arena"));
  return *bytes;
}

class FormatTest : public testing::Test {
 protected:
  absl::StatusOr<OffsetArena> Open(const std::string& bytes) {
    WriteBytes(path_, bytes);
    return OffsetArena::OpenFile(path_);
  }

  void ExpectRefused(const std::string& bytes, absl::StatusCode code, const std::string& reason) {
    const absl::Status status = Open(bytes).status();
    EXPECT_EQ(status.code(), code) << status;
    EXPECT_THAT(status.ToString(), HasSubstr(reason));
    EXPECT_TRUE(ReadBytes(path_) == bytes);
  }

  // Allocates all that it can, checking that only free space is handed out. Returns how much.
  static uint64_t Drain(OffsetArena& arena, absl::StatusCode& last_failure) {
    std::vector<bool> free(kIndex, false);
    std::fill(free.begin() + kData + 15000, free.end(), true);
    for (const auto& [offset, size] : kHoles) std::fill_n(free.begin() + offset, size, true);
    uint64_t total = 0;
    for (uint64_t size : {5000, 1000, 200, 8}) {
      absl::StatusOr<uint64_t> offset;
      for (; (offset = arena.Allocate(size)).ok(); total += size) {
        for (uint64_t at = *offset; at < *offset + size; at += 8) {
          if (!free.at(at)) ADD_FAILURE() << "offset " << at << " was not free";
          free[at] = false;
        }
      }
      last_failure = CodeOf(offset);
    }
    return total;
  }

  ScratchPath path_;
};

constexpr uint64_t kAvailable = 1200 + 24 + 10000 + 600 + 1000;

TEST_F(FormatTest, OpensTheVersion1Sample) {
  OffsetArena arena = Must(Open(Sample()));
  EXPECT_STREQ(static_cast<char*>(arena.At(0)), "a reserved prefix");
  EXPECT_STREQ(static_cast<char*>(arena.At(arena.root())), "format version 1");
  EXPECT_EQ(arena.reserved(), 20);
  EXPECT_EQ(arena.capacity(), kCapacity);
  EXPECT_EQ(arena.min_segment_size(), 16);
  EXPECT_EQ(arena.cursor(), 15000);
  EXPECT_EQ(arena.discarded(), 8);
  EXPECT_EQ(Must(arena.Stats()).available, kAvailable);
  Must(arena.Allocate(1000));
  for (const auto& [offset, size] : kHoles) EXPECT_EQ(Must(arena.Allocate(size)), offset);
}

TEST_F(FormatTest, WritesTheVersion1Sample) {
  OffsetArena arena = Must(OffsetArena::CreateFile(
      path_, {.capacity = kCapacity, .reserved = 20, .min_segment_size = 16}));
  std::memcpy(arena.At(0), "a reserved prefix", 18);
  Must(arena.SetRoot(Must(arena.Allocate(15000))));
  std::memcpy(arena.At(arena.root()), "format version 1", 17);
  for (const auto& [offset, size] : kHoles) arena.Free(offset, size);
  arena.Free(kData + 14000, 8);
  // Hints depend on history, and may differ.
  const std::string written = ReadBytes(path_);
  ASSERT_EQ(written.size(), Sample().size());
  EXPECT_TRUE(written.substr(0, kHints) == Sample().substr(0, kHints));
  EXPECT_EQ(written.substr(written.size() - 16), Sample().substr(written.size() - 16));
}

TEST_F(FormatTest, OpensAndWritesTheVersion1SampleWithAnAnnex) {
  const std::string sample = ReadBytes("testdata/offset/version1_annex.arena");
  {
    const OffsetArena arena = Must(Open(sample));
    EXPECT_EQ(*arena.At(arena.Find<uint64_t>("answer")), 42);
    EXPECT_FALSE(arena.ChangedSinceFlush());
  }
  OffsetArena arena = Must(Open(Sample()));
  EXPECT_FALSE(arena.Find<uint64_t>("answer"));
  EXPECT_TRUE(ReadBytes(path_) == Sample());
  Must(arena.FindOrCreate<uint64_t>("answer", 42UL));
  Must(arena.FlushWithChecksum());
  const std::string written = ReadBytes(path_);
  EXPECT_TRUE(written == sample);
  // The first release insists on the description, and on zeros in the rest of the header.
  EXPECT_EQ(written.substr(kHeader, 64), Sample().substr(kHeader, 64));
  EXPECT_EQ(written.substr(kHeader + 144, 48), std::string(48, '\0'));
}

// The version-2 sample has reached its second stage. These are places in the file.
constexpr uint64_t kPiece = 64 << 10;
constexpr uint64_t kFineMap2 = 2 * kPiece, kCoarseMap2 = 3 * kPiece, kHints2 = 5 * kPiece;
constexpr uint64_t kCapacity2 = 131072;
constexpr std::pair<uint64_t, uint64_t> kHoles2[] = {
    {kData + 1000, 24}, {kData + 2000, 1200}, {kData + 60000, 40000}};

std::string Sample2() { return ReadBytes("testdata/offset/version2.arena"); }

TEST_F(FormatTest, OpensTheVersion2Sample) {
  OffsetArena arena = Must(Open(Sample2()));
  EXPECT_STREQ(static_cast<char*>(arena.At(0)), "a reserved prefix");
  EXPECT_STREQ(static_cast<char*>(arena.At(arena.root())), "format version 2");
  EXPECT_EQ(*arena.At(arena.Find<uint64_t>("answer")), 42);
  EXPECT_EQ(*arena.At(arena.Find<int>("question")), 7);
  EXPECT_FALSE(arena.ChangedSinceFlush());
  EXPECT_EQ(arena.capacity(), kCapacity2);
  EXPECT_EQ(arena.max_capacity(), 1000000);
  EXPECT_EQ(arena.discarded(), 8);
  EXPECT_EQ(arena.TryFree(kData + 504, 8).code(), kInvalidArgument);
  for (const auto& [offset, size] : kHoles2) EXPECT_EQ(Must(arena.Allocate(size)), offset);
  EXPECT_EQ(Must(arena.Allocate(1000000 - kCapacity2)), kData + kCapacity2);
}

TEST_F(FormatTest, WritesTheVersion2Sample) {
  OffsetArena arena = Must(OffsetArena::CreateFile(
      path_,
      {.capacity = kCapacity, .reserved = 20, .min_segment_size = 16, .max_capacity = 1000000}));
  std::memcpy(arena.At(0), "a reserved prefix", 18);
  Must(arena.FindOrCreate<uint64_t>("answer", 42UL));
  Must(arena.FindOrCreate<int>("question", 7));
  Must(arena.Resize(kCapacity2));
  Must(arena.Allocate(kCapacity2 - arena.cursor()));
  // The second stage's piece of the data starts here.
  Must(arena.SetRoot(2 * kPiece));
  std::memcpy(arena.At(arena.root()), "format version 2", 17);
  for (const auto& [offset, size] : kHoles2) Must(arena.TryFree(offset, size));
  Must(arena.TryFree(kData + 504, 8));
  Must(arena.FlushWithChecksum());
  // Hints depend on history, and may differ.
  std::string written = ReadBytes(path_);
  EXPECT_TRUE(written.replace(kHints2, kPiece, Sample2(), kHints2, kPiece) == Sample2());
}

TEST_F(FormatTest, RefusesAVersion2FileThatIsCutShortOrHasADamagedHeader) {
  const std::string sample = Sample2();
  // The first is the file as it was in its first stage, but for the header.
  for (size_t size : {6 * kPiece + 16, sample.size() - 1, kPiece, kData, kData - 1}) {
    ExpectRefused(sample.substr(0, size), kDataLoss, "cut short");
  }
  for (size_t at = kHeader + 12; at < kData; at += 4) {
    SCOPED_TRACE(at);
    std::string bytes = sample;
    bytes[at] ^= 1;
    ExpectRefused(bytes, kDataLoss, "damaged");
  }
}

TEST_F(FormatTest, ReportsDamageToEitherMapOfVersion2) {
  const std::string sample = Sample2();
  const uint64_t word_in_long_hole = 80000 / 8 / 48;
  const uint64_t fine = kFineMap2 + word_in_long_hole * 8;
  const uint64_t coarse = kCoarseMap2 + word_in_long_hole / 32 * 8;
  // The last is a sound word, but it offers cells that the coarse map offers too.
  for (const auto& [at, word] :
       {std::pair{fine, std::string("damaged!")}, std::pair{coarse, std::string("damaged!")},
        std::pair{fine, Sample().substr(kIndex + 10 * 8, 8)}}) {
    OffsetArena arena = Must(Open(std::string(sample).replace(at, 8, word)));
    EXPECT_EQ(CodeOf(arena.Allocate(40000)), kDataLoss);
    EXPECT_EQ(CodeOf(arena.Stats()), kDataLoss);
    EXPECT_TRUE(arena.ChangedSinceFlush());
  }
}

TEST_F(FormatTest, ReportsADamagedName) {
  std::string bytes = Sample2();
  bytes[bytes.find("answer")] = 'A';
  OffsetArena arena = Must(Open(bytes));
  EXPECT_EQ(CodeOf(arena.FindOrCreate<int>("question")), kDataLoss);
  EXPECT_FALSE(arena.Find<int>("question"));
}

TEST_F(FormatTest, RefusesForeignFiles) {
  for (const std::string& bytes :
       {std::string(), std::string("\177ELF"), std::string(100000, '\0')}) {
    ExpectRefused(bytes, kInvalidArgument, "not an offset arena");
  }
}

TEST_F(FormatTest, RefusesANewerVersion) {
  std::string bytes = Sample();
  bytes[kHeader + 8] = 3;
  ExpectRefused(bytes, kUnimplemented, "format version 3");
}

TEST_F(FormatTest, RefusesAFileThatIsCutShort) {
  for (size_t size = Sample().size() - 1; size >= kHeader + 8;
       size -= size > kIndex || size < 400 ? 1 : 97) {
    ExpectRefused(Sample().substr(0, size), kDataLoss, "cut short");
  }
  ExpectRefused(Sample().substr(0, kData) + Sample().substr(kData + 64), kDataLoss, "cut short");
  ExpectRefused(Sample() + "more", kDataLoss, "damaged");
}

TEST_F(FormatTest, ACutFileIsNotCalledForeignHoweverLongItsPrefix) {
  Must(OffsetArena::CreateFile(path_, {.capacity = 1 << 20, .reserved = 2 << 20}));
  ExpectRefused(ReadBytes(path_).substr(0, 5 << 19), kDataLoss, "the file is cut short");
}

TEST_F(FormatTest, RefusesAnyDamagedByteOfTheHeaderOrFooter) {
  for (size_t at = kHeader; at < Sample().size();
       at = at + 1 == kData ? Sample().size() - 16 : at + 1) {
    for (int change : {0x01, 0x80, 0xFF}) {
      SCOPED_TRACE(at);
      std::string bytes = Sample();
      bytes[at] ^= change;
      const bool newer = at >= kHeader + 8 && at < kHeader + 12 && bytes[kHeader + 8] != 0;
      ExpectRefused(bytes, newer ? kUnimplemented : kDataLoss, newer ? "newer" : "damaged");
    }
  }
}

TEST_F(FormatTest, RefusesAZeroedCursorRootOrCount) {
  for (size_t at : {kHeader + 64, kHeader + 128, kHeader + 136}) {
    ExpectRefused(std::string(Sample()).replace(at, 8, 8, '\0'), kDataLoss, "out of range");
  }
}

TEST_F(FormatTest, ReportsAnyDamagedByteOfTheFreeMap) {
  for (size_t at = kIndex; at < kHints; ++at) {
    SCOPED_TRACE(at);
    std::string bytes = Sample();
    bytes[at] ^= 1 << at / 8 % 8;
    OffsetArena arena = Must(Open(bytes));
    EXPECT_EQ(CodeOf(arena.Stats()), kDataLoss);
    EXPECT_EQ(arena.Resize(20000).code(), kDataLoss);
    absl::StatusCode failure;
    Drain(arena, failure);
    // Allocation has no cause to read the words above the cursor.
    if (at < kIndex + 15000 / 8 / 48 * 8) {
      EXPECT_EQ(failure, kDataLoss);
    }
    Must(Must(OffsetArena::OpenFile(path_)).Clear());
    EXPECT_EQ(Must(arena.Stats()).available, kCapacity);
    Must(arena.TryFree(Must(arena.Allocate(kCapacity)), 8000));
  }
}

TEST_F(FormatTest, RepairsDamagedHints) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 200; ++round) {
    SCOPED_TRACE(round);
    std::string bytes = Sample();
    for (size_t at = kHints; at < bytes.size() - 16; ++at) {
      if (round < 2) {
        bytes[at] = static_cast<char>(-round);
      } else if (random() % 200 <= static_cast<uint64_t>(round)) {
        bytes[at] = static_cast<char>(random());
      }
    }
    OffsetArena arena = Must(Open(bytes));
    absl::StatusCode failure;
    EXPECT_EQ(Drain(arena, failure), kAvailable);
    EXPECT_EQ(failure, kResourceExhausted);
  }
}

// Words that pass their own check, but say that cells above the cursor or the capacity are free.
TEST_F(FormatTest, ReportsAFreeMapThatContradictsTheCursor) {
  std::string bytes = Sample();
  const std::string all_free = bytes.substr(kIndex + 10 * 8, 8);
  for (size_t at = kHints - 8; at >= kHints - 32; at -= 8) bytes.replace(at, 8, all_free);
  OffsetArena arena = Must(Open(bytes));
  EXPECT_EQ(CodeOf(arena.Stats()), kDataLoss);
  EXPECT_EQ(CodeOf(arena.Allocate(10008)), kDataLoss);
  EXPECT_EQ(arena.DiscardFreeList().code(), kDataLoss);
}

// A copy that was taken during writes can have an earlier header than index.
TEST_F(FormatTest, NeverRaisesTheCursorOverCellsThatAreMarkedFree) {
  for (uint64_t max_capacity : {0, 4096}) {
    unlink(path_.c_str());
    OffsetArena original =
        Must(OffsetArena::CreateFile(path_, {.capacity = 4096, .max_capacity = max_capacity}));
    const std::string header = ReadBytes(path_).substr(0, original.data_offset());
    original.Free(Must(original.Allocate(4096)) + 64, 3000);
    OffsetArena copy = Must(Open(ReadBytes(path_).replace(0, header.size(), header)));
    EXPECT_EQ(CodeOf(copy.Allocate(512)), kDataLoss);
    EXPECT_EQ(CodeOf(copy.Stats()), kDataLoss);
  }
}

TEST_F(FormatTest, KeepsNothingInFreedBlocks) {
  std::string bytes = Sample();
  bytes.replace(kData, kCapacity, kCapacity, '\xFF');
  OffsetArena arena = Must(Open(bytes));
  absl::StatusCode failure;
  EXPECT_EQ(Drain(arena, failure), kAvailable);
}

}  // namespace
}  // namespace coppice
