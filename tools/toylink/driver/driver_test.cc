// Links in this process, where what a link leaves behind can be seen. RunPackedLink checks that.

#include <filesystem>
#include <fstream>
#include <map>
#include <random>
#include <set>
#include <sstream>
#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tools/toylink/testing/damage.h"
#include "tools/toylink/testing/packed_link.h"

namespace coppice::toylink {
namespace {

using ::testing::HasSubstr;
using ::testing::MatchesRegex;

// Every NAME.link among the test's data, by name.
std::map<std::string, std::string> Seeds() {
  std::map<std::string, std::string> seeds;
  for (const auto& entry : std::filesystem::recursive_directory_iterator("testdata")) {
    if (entry.path().extension() != ".link") continue;
    std::ostringstream contents;
    contents << std::ifstream(entry.path(), std::ios::binary).rdbuf();
    seeds[entry.path().stem()] = contents.str();
  }
  return seeds;
}

TEST(DriverTest, NothingIsLeftAfterALink) {
  ASSERT_GE(Seeds().size(), 5);
  for (const auto& [name, seed] : Seeds()) {
    for (const char* flag : {"--threads=1", "--threads=4", "--stat=phase-wise", "--memory-stats"}) {
      const Outcome outcome = RunPackedLink(seed, {&flag, 1});
      EXPECT_EQ(outcome.status, 0) << name << ": " << outcome.messages;
    }
  }
}

TEST(DriverTest, NothingIsLeftAfterAFailureInAnyPhase) {
  const std::pair<const char*, const char*> kFailures[] = {
      {"--no-such-flag", "unknown option"},
      {"missing.o", "cannot open"},
      {"--require-defined=missing", "undefined symbol"},
      {"--image-base=1", "page boundary"},
      {"--image-base=0x100000000", "out of range"},
      {"-Map=missing/map", "cannot create"}};
  for (const auto& [flag, message] : kFailures) {
    const char* const flags[] = {flag, "--threads=4"};
    EXPECT_THAT(RunPackedLink(Seeds().at("relocations"), flags).messages, HasSubstr(message));
  }
}

TEST(DriverTest, EveryMemoryLimitEndsInALinkOrAMessage) {
  const std::string seed = Seeds().at("compressed");
  std::set<std::string> exhausted;
  for (size_t limit = 1024;; limit += 1024 + limit / 32) {
    ASSERT_LT(limit, 1 << 30);
    const std::string flag = "--memory-limit=" + std::to_string(limit);
    const char* const flags[] = {flag.c_str(), "--threads=3"};
    const Outcome outcome = RunPackedLink(seed, flags);
    if (outcome.status == 0) break;
    ASSERT_THAT(outcome.messages, MatchesRegex("toylink: error: out of memory[^\n]*\n"));
    exhausted.insert(outcome.messages.substr(0, outcome.messages.find(" could not")));
  }
  EXPECT_GE(exhausted.size(), 3) << "the limits should stop the link in several arenas";
}

TEST(DriverTest, FilesCutAnywhereEndInALinkOrAMessage) {
  const std::string seed = Seeds().at("archive");
  for (size_t size = kFlagBytes; size < seed.size(); size += 7)
    EXPECT_EQ(RunPackedLink(seed.substr(0, size)).status, 1) << size;
}

// A short, seeded stand-in for the fuzzer, which would need the whole linker compiled again.
TEST(DriverTest, DamagedFilesEndInALinkOrAMessage) {
  std::mt19937 random(1);
  int count_by_status[2] = {};
  for (const auto& [name, seed] : Seeds()) {
    for (int round = 0; round < 400; ++round) {
      std::string packed = seed;
      const MutableBytes bytes(reinterpret_cast<uint8_t*>(packed.data()), packed.size());
      if (round % 2 == 0) Damage(bytes.first(kFlagBytes), random());
      for (int i = 0; i <= round % 4; ++i) Damage(bytes, random());
      ++count_by_status[RunPackedLink(packed).status];
    }
  }
  EXPECT_GT(count_by_status[0], 200);
  EXPECT_GT(count_by_status[1], 200);
}

}  // namespace
}  // namespace coppice::toylink
