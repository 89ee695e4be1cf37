#include "tools/snippets/registry.h"

#include <unistd.h>

#include <cstdlib>
#include <string>

#include "gtest/gtest.h"

namespace {

// Runs a snippet in a process of its own, in an empty folder.
class SnippetTest : public testing::Test {
 public:
  explicit SnippetTest(int (*run)()) : run_(run) {}

  void TestBody() override {
    std::string folder = testing::TempDir() + "snippetXXXXXX";
    ASSERT_NE(mkdtemp(folder.data()), nullptr);
    ASSERT_EQ(chdir(folder.c_str()), 0);
    EXPECT_EXIT(std::exit(run_()), testing::ExitedWithCode(0), "");
  }

 private:
  int (*run_)();
};

bool found_readme = false;

TEST(ExtractionTest, FoundTheSnippetOfTheReadme) { EXPECT_TRUE(found_readme); }

}  // namespace

void RegisterSnippet(const char* name, int (*run)()) {
  found_readme |= std::string(name).starts_with("README");
  testing::RegisterTest("Snippet", name, nullptr, nullptr, __FILE__, __LINE__,
                        [run]() -> SnippetTest* { return new SnippetTest(run); });
}
