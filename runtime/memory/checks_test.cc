// Each mistake that Checks catch, for small, large and own-mapping blocks.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <string>
#include <thread>
#include <tuple>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/internal/checks/checked_page.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/report/leak_report.h"

// Named functions for the stacks in reports. The assembly keeps each call from being a jump.
[[gnu::noinline]] char* MakeTheBlock(coppice::Arena* arena, size_t size) {
  auto* block = static_cast<char*>(arena->Allocate(size));
  asm volatile("" : "+r"(block) : : "memory");
  return block;
}

[[gnu::noinline]] void DropTheBlock(void* block) {
  coppice::Free(block);
  asm volatile("" : : : "memory");
}

namespace coppice {
namespace {

using ::testing::ContainsRegex;

// The mistake, the address, the size and the arena.
std::string Report(const std::string& mistake, size_t size) {
  return "coppice: " + mistake + ".* at 0x[0-9a-f]+, .*size " + std::to_string(size) +
         ", in arena 'process/watched'";
}

class ChecksDeathTest : public ::testing::TestWithParam<std::tuple<Checks, size_t>> {
 protected:
  const size_t size_ = std::get<1>(GetParam());
  UniqueArena arena_ = MakeArena("watched", nullptr, {.checks = std::get<0>(GetParam())});
  char* const block_ = MakeTheBlock(arena_.get(), size_);
};

INSTANTIATE_TEST_SUITE_P(Everywhere, ChecksDeathTest,
                         ::testing::Combine(::testing::Values(Checks::kHardened, Checks::kDebug),
                                            ::testing::Values(48, 6000, 100'000, 20'000'000)));

TEST_P(ChecksDeathTest, DoubleFree) {
  Free(block_);
  EXPECT_DEATH(Free(block_), Report("double free", size_));
  EXPECT_DEATH(Reallocate(block_, 8), Report("double free", size_));
}

TEST_P(ChecksDeathTest, DoubleFreeAcrossThreads) {
  std::thread(Free, block_).join();
  EXPECT_EQ(arena_->Stats().in_use, 0U);
  EXPECT_DEATH(Free(block_), Report("double free", size_));
  EXPECT_DEATH(std::thread(Free, block_).join(), Report("double free", size_));
}

TEST_P(ChecksDeathTest, DoubleFreeAfterAnotherAllocation) {
  Free(block_);
  EXPECT_NE(arena_->Allocate(size_), block_);
  EXPECT_DEATH(Free(block_), Report("double free", size_));
}

TEST_P(ChecksDeathTest, InteriorPointer) {
  for (const size_t offset : {size_t{1}, size_t{16}, size_ - 8}) {
    EXPECT_DEATH(Free(block_ + offset), Report("free of an interior pointer", size_));
  }
}

TEST_P(ChecksDeathTest, ForeignPointer) {
  const ArenaScope scope(arena_.get());
  std::string foreign(size_, 'x');
  EXPECT_DEATH(Free(foreign.data()), "foreign pointer: 0x[0-9a-f]+.*'process/watched'");
}

TEST_P(ChecksDeathTest, OverflowIsFoundByFreeReallocateAndDestroy) {
  EXPECT_EQ(UsableSize(block_), size_);
  const std::string report = Report("buffer overflow", size_);
  EXPECT_DEATH((block_[size_] = 0, Free(block_)), report);
  EXPECT_DEATH((block_[size_] = 'x', Reallocate(block_, size_ + 1)), report);
  EXPECT_DEATH((block_[size_] = -1, arena_.reset()), report);
}

TEST_P(ChecksDeathTest, DamagedMetadata) {
  auto& page = static_cast<internal::CheckedPage&>(*internal::PageOf(block_));
  const std::string report = "damaged metadata at 0x.*size [0-9]+, in arena 'process/watched'";
  EXPECT_DEATH((page.block_size += 16, Free(block_)), report);
  EXPECT_DEATH((page.seal = 0, arena_.reset()), report);
}

TEST_P(ChecksDeathTest, BlocksKeepTheirChecksInAnUncheckedParent) {
  const UniqueArena parent = MakeArena("parent", nullptr, {.checks = Checks::kNone});
  Arena* child = Arena::Create("child", parent.get(), {.checks = std::get<0>(GetParam())});
  char* block = MakeTheBlock(child, size_);
  child->MergeIntoParent();
  EXPECT_EQ(UsableSize(parent->Allocate(1)), 16U);
  EXPECT_DEATH((block[size_] = 0, Free(block)), "buffer overflow.*'process/parent'");
  Free(block);
  EXPECT_EQ(parent->Stats().in_use, 16U);
}

TEST_P(ChecksDeathTest, UncheckedBlocksStaySoInACheckedParent) {
  Arena* child = Arena::Create("child", arena_.get(), {.checks = Checks::kNone});
  char* block = MakeTheBlock(child, size_ + 1);
  child->MergeIntoParent();
  std::memset(block, 0, UsableSize(block));
  Free(block);
  EXPECT_EQ(UsableSize(arena_->Allocate(size_ + 1)), size_ + 1);
  EXPECT_EQ(arena_->Stats().in_use, 2 * size_ + 1);
}

TEST(HardenedDeathTest, OneBytePastTheEndAtEverySize) {
  const UniqueArena arena = MakeArena("watched", nullptr, {.checks = Checks::kHardened});
  for (size_t size = 0; size <= 16'400; ++size) {
    char* block = MakeTheBlock(arena.get(), size);
    ASSERT_EQ(UsableSize(block), size);
    ASSERT_EQ(static_cast<uint8_t>(block[size]), internal::CanaryFor(block)) << size;
    // A death costs a fork: all the short sizes, and the multiples of 256, which fill a class.
    if (size <= 128 || size % 256 == 0) {
      ASSERT_DEATH((block[size] = 0, Free(block)), Report("buffer overflow", size));
    }
    Free(block);
  }
}

TEST(Hardened, AFreedAddressIsNeverNext) {
  const UniqueArena arena = MakeArena("watched", nullptr, {.checks = Checks::kHardened});
  for (const size_t size : {16, 1000, 8000, 50'000}) {
    for (int i = 0; i < 300; ++i) {
      void* block = arena->Allocate(size);
      if (i % 3 == 0) {
        std::thread(Free, block).join();
      } else {
        Free(block);
      }
      ASSERT_NE(arena->Allocate(size), block) << size << " in round " << i;
    }
  }
}

TEST(Hardened, ScribblingOnFreedBlocksCannotMisleadIt) {
  const UniqueArena arena = MakeArena("watched", nullptr, {.checks = Checks::kHardened});
  for (int i = 0; i < 10'000; ++i) {
    char* block = MakeTheBlock(arena.get(), 40);
    ASSERT_EQ(OwnerOf(block), arena.get());
    Free(block);
    std::memset(block, 0x41, 48);
  }
  EXPECT_EQ(arena->Stats().in_use, 0U);
}

TEST(DebugDeathTest, WriteAfterFreeIsFoundAtReuseOrDestroy) {
  for (const size_t size : {48, 6000, 100'000, 20'000'000}) {
    UniqueArena arena = MakeArena("watched", nullptr, {.checks = Checks::kDebug});
    char* block = MakeTheBlock(arena.get(), size);
    DropTheBlock(block);
    const auto reuse = [&] {
      for (int i = 0; i < 1000; ++i) Free(arena->Allocate(size));
    };
    const std::string report = Report("write after free", size) +
                               "\n  allocated by:\n.*MakeTheBlock.*  freed by:\n.*DropTheBlock";
    EXPECT_DEATH((block[size - 1] = 1, arena.reset()), report);
    EXPECT_DEATH((block[0] = 1, reuse()), report);
  }
}

TEST(DebugDeathTest, UseAfterDestroyOrResetFaultsAtTheAccess) {
  for (const size_t size : {24, 20'000, 20 << 20}) {
    for (const auto end : {&Arena::Destroy, &Arena::Reset}) {
      const UniqueArena arena = MakeArena("debug", nullptr, {.checks = Checks::kDebug});
      auto* block = static_cast<volatile char*>(arena->Allocate(size));
      (arena.get()->*end)();
      MakeArena("later", nullptr, {.checks = Checks::kDebug})->Allocate(size);
      EXPECT_EXIT(block[size - 1] = 1, testing::KilledBySignal(SIGSEGV), "");
    }
  }
}

TEST(LeakReport, GroupsByArenaAndCallSite) {
  const UniqueArena top = MakeArena("top", nullptr, {.checks = Checks::kDebug});
  const UniqueArena child = MakeArena("child", top.get());
  Free(top->Allocate(5));
  EXPECT_EQ(LeakReport(top.get()), "");
  for (int i = 0; i < 3; ++i) MakeTheBlock(child.get(), 100);
  MakeTheBlock(child.get(), 50'000);
  EXPECT_THAT(LeakReport(top.get()),
              ContainsRegex("^coppice: leak report: 50300 bytes are live in arena 'child'\n"
                            "  50000 bytes in 1 block allocated by:\n.*MakeTheBlock.*"
                            "  300 bytes in 3 blocks allocated by:\n.*MakeTheBlock"));
}

TEST(LeakReport, ComesAtDestroyAfterTheCallbacks) {
  UniqueArena top = MakeArena("top", nullptr, {.checks = Checks::kDebug});
  ReportLeaksAtDestroy(top.get());
  top->OnDestroy([block = top->Allocate(11)] { Free(block); });
  MakeTheBlock(Arena::Create("child", top.get()), 22);
  ::testing::internal::CaptureStderr();
  top.reset();
  const std::string report = ::testing::internal::GetCapturedStderr();
  EXPECT_THAT(report, ContainsRegex("22 bytes are live in arena 'child'.*MakeTheBlock"));
  EXPECT_THAT(report, ::testing::Not(::testing::HasSubstr("arena 'top'")));
}

TEST(LeakReportDeathTest, ComesAtExit) {
  EXPECT_EXIT(
      {
        ReportLeaksAtExit();
        MakeTheBlock(Arena::Create("lasting", nullptr, {.checks = Checks::kDebug}), 33);
        std::exit(0);
      },
      ::testing::ExitedWithCode(0), "33 bytes are live in arena 'lasting'.*MakeTheBlock");
}

}  // namespace
}  // namespace coppice
