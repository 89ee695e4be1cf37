// The file format: the version-1 sample, and what becomes of it when it is damaged.

#include <algorithm>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "runtime/offset/offset_arena.h"
#include "runtime/offset/test_support.h"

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

TEST_F(FormatTest, RefusesForeignFiles) {
  for (const std::string& bytes :
       {std::string(), std::string("\177ELF"), std::string(100000, '\0')}) {
    ExpectRefused(bytes, kInvalidArgument, "not an offset arena");
  }
}

TEST_F(FormatTest, RefusesANewerVersion) {
  std::string bytes = Sample();
  bytes[kHeader + 8] = 2;
  ExpectRefused(bytes, kUnimplemented, "format version 2");
}

TEST_F(FormatTest, RefusesAFileThatIsCutShort) {
  for (size_t size = Sample().size() - 1; size >= kHeader + 8;
       size -= size > kIndex || size < 400 ? 1 : 97) {
    ExpectRefused(Sample().substr(0, size), kDataLoss, "cut short");
  }
  ExpectRefused(Sample().substr(0, kData) + Sample().substr(kData + 64), kDataLoss, "cut short");
  ExpectRefused(Sample() + "more", kDataLoss, "damaged");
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
    Must(arena.Clear());
    EXPECT_EQ(Must(arena.Stats()).available, kCapacity);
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

TEST_F(FormatTest, KeepsNothingInFreedBlocks) {
  std::string bytes = Sample();
  bytes.replace(kData, kCapacity, kCapacity, '\xFF');
  OffsetArena arena = Must(Open(bytes));
  absl::StatusCode failure;
  EXPECT_EQ(Drain(arena, failure), kAvailable);
}

}  // namespace
}  // namespace coppice
