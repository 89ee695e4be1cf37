#include "runtime/internal/draft_file.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <string>

#include "gtest/gtest.h"

namespace {

// What the system under test lacks.
enum Lack { kNothing, kLinkByDescriptor, kLinks, kLinksAndCarefulRename };
Lack lack = kNothing;

int Refuse(int error) {
  errno = error;
  return -1;
}

}  // namespace

// These two take the place of the C library's.
extern "C" int linkat(int from_folder, const char* from, int to_folder, const char* to,
                      int flags) noexcept {
  if (lack >= kLinks) return Refuse(EPERM);
  if (lack == kLinkByDescriptor && flags == AT_EMPTY_PATH) return Refuse(ENOENT);
  return syscall(SYS_linkat, from_folder, from, to_folder, to, flags);
}

extern "C" int renameat2(int from_folder, const char* from, int to_folder, const char* to,
                         unsigned flags) noexcept {
  if (lack == kLinksAndCarefulRename) return Refuse(EINVAL);
  return syscall(SYS_renameat2, from_folder, from, to_folder, to, flags);
}

namespace coppice::internal {
namespace {

class DraftFileTest : public testing::TestWithParam<Lack> {
 protected:
  DraftFileTest() {
    lack = GetParam();
    std::filesystem::create_directory(folder_);
  }
  ~DraftFileTest() override { std::filesystem::remove_all(folder_); }

  void Draft(DraftFile& draft, const std::string& word) const {
    ASSERT_TRUE(draft.Create(path_, 0666));
    ASSERT_EQ(write(draft.descriptor(), word.data(), word.size()), word.size());
  }

  std::string Published() const {
    std::string word;
    std::ifstream(path_) >> word;
    return word;
  }

  int Files() const { return std::distance(std::filesystem::directory_iterator(folder_), {}); }

  const std::string folder_ = testing::TempDir() + "draft files " + std::to_string(getpid());
  const std::string path_ = folder_ + "/file";
};

INSTANTIATE_TEST_SUITE_P(EverySystem, DraftFileTest,
                         testing::Values(kNothing, kLinkByDescriptor, kLinks,
                                         kLinksAndCarefulRename));

TEST_P(DraftFileTest, TheFirstToPublishWinsAndTheOtherLeavesNothing) {
  {
    DraftFile first, second;
    Draft(first, "first");
    Draft(second, "second");
    EXPECT_EQ(Published(), "");
    EXPECT_TRUE(first.PublishIfAbsent());
    EXPECT_FALSE(second.PublishIfAbsent());
    EXPECT_EQ(errno, EEXIST);
  }
  EXPECT_EQ(Published(), "first");
  EXPECT_EQ(Files(), 1);
}

TEST_P(DraftFileTest, Replaces) {
  std::ofstream(path_) << "old";
  DraftFile draft;
  Draft(draft, "new");
  EXPECT_EQ(Published(), "old");
  EXPECT_TRUE(draft.CloseAndReplace());
  EXPECT_EQ(Published(), "new");
  EXPECT_EQ(Files(), 1);
}

TEST_P(DraftFileTest, AFailureGivesItsCauseAndLeavesNothing) {
  DraftFile draft, misplaced;
  Draft(draft, "new");
  std::filesystem::create_directory(path_);
  EXPECT_FALSE(draft.CloseAndReplace());
  EXPECT_EQ(errno, EISDIR);
  EXPECT_EQ(Files(), 1);
  EXPECT_FALSE(misplaced.Create(folder_ + "/missing/file", 0666));
  EXPECT_EQ(errno, ENOENT);
}

TEST_P(DraftFileTest, LeavesAClosedStreamClosed) {
  const int saved = dup(STDIN_FILENO);
  close(STDIN_FILENO);
  DraftFile draft;
  Draft(draft, "word");
  EXPECT_GT(draft.descriptor(), STDERR_FILENO);
  EXPECT_GT(Descriptor::InMemory("test").get(), STDERR_FILENO);
  EXPECT_LT(fcntl(STDIN_FILENO, F_GETFD), 0);
  dup2(saved, STDIN_FILENO);
  close(saved);
}

}  // namespace
}  // namespace coppice::internal
