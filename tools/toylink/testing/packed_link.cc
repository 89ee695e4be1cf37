#include "tools/toylink/testing/packed_link.h"

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <system_error>
#include <vector>

#include "llvm/Support/raw_ostream.h"
#include "runtime/memory/context.h"
#include "runtime/memory/report/snapshot.h"
#include "tools/toylink/driver/driver.h"

namespace coppice::toylink {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMaxFiles = 8;
constexpr uintmax_t kMaxOutputSize = 600 << 20;
constexpr std::string_view kEarlierOutput = "earlier";

// Bit 0 first. The seeds in testdata/toylink/seeds depend on the order.
constexpr const char* kFlags[] = {"--unresolved-symbols=ignore-all",
                                  "--gc-sections",
                                  "--build-id",
                                  "--whole-archive",
                                  "--allow-multiple-definition",
                                  "--compress-debug-sections=zlib",
                                  "--print-map",
                                  "--print-gc-sections",
                                  "--threads=3",
                                  "--wrap=pulled",
                                  "--defsym=alias=_start+1",
                                  "--no-relax",
                                  "--strip-debug",
                                  "--emit-relocs",  // It keeps every local symbol too.
                                  "-pie",
                                  "-zpack-relative-relocs",
                                  "-arch=sm_80",
                                  "-g"};

static_assert(std::size(kFlags) <= 8 * kFlagBytes);

class Folder {
 public:
  Folder() {
    const char* parent = std::getenv("TEST_TMPDIR");
    path_ = (parent != nullptr ? fs::path(parent) : fs::temp_directory_path()) / "toylink-XXXXXX";
    if (mkdtemp(path_.data()) == nullptr) std::abort();
  }
  ~Folder() { fs::remove_all(path_); }

  // Returns the folder that was current.
  fs::path Enter() const {
    fs::path previous = fs::current_path();
    fs::current_path(path_);
    return previous;
  }

 private:
  std::string path_;
};

void WriteFile(const std::string& name, std::string_view contents) {
  std::ofstream(name, std::ios::binary) << contents;
}

std::vector<std::string> Unpack(std::string_view packed) {
  std::vector<std::string> names;
  for (std::string_view rest = packed.substr(kFlagBytes); names.size() < kMaxFiles;) {
    const size_t end = rest.find(kNextFile);
    WriteFile(names.emplace_back(std::to_string(names.size()) + ".o"), rest.substr(0, end));
    if (end == std::string_view::npos) break;
    rest.remove_prefix(end + kNextFile.size());
  }
  return names;
}

// Not any file: to name call sites, a debug arena keeps the program's own open.
bool IsAFileOpenIn(const fs::path& folder) {
  for (const fs::directory_entry& descriptor : fs::directory_iterator("/proc/self/fd")) {
    if (fs::read_symlink(descriptor).parent_path() == folder) return true;
  }
  return false;
}

}  // namespace

Outcome RunPackedLink(std::string_view packed, std::span<const char* const> more_flags) {
  if (packed.size() < kFlagBytes) return {1, "no flags"};
  static const Folder folder;
  const fs::path previous = folder.Enter();
  const std::vector<std::string> files = Unpack(packed);
  WriteFile("out", kEarlierOutput);

  std::vector<const char*> arguments = {"-o", "out", "-static", "--threads=1"};
  for (size_t bit = 0; bit < std::size(kFlags); ++bit) {
    if (packed[bit / 8] >> bit % 8 & 1) arguments.push_back(kFlags[bit]);
  }
  arguments.insert(arguments.end(), more_flags.begin(), more_flags.end());
  for (const std::string& file : files) arguments.push_back(file.c_str());

  Outcome outcome;
  llvm::raw_string_ostream messages(outcome.messages);
  std::error_code error;
  llvm::raw_fd_ostream listings("/dev/null", error);
  if (error) std::abort();
  outcome.status = Main(arguments, listings, messages);

  const auto require = [&outcome](bool holds, const char* what) {
    if (holds) return;
    std::fprintf(stderr, "%sexit status %d: %s\n", outcome.messages.c_str(), outcome.status, what);
    std::abort();
  };
  const bool failed = outcome.status != 0;
  const uintmax_t size = fs::file_size("out");
  require(outcome.status == 0 || outcome.status == 1, "it must be 0 or 1");
  require(failed == (outcome.messages.find("toylink: error: ") != std::string::npos),
          "the messages say otherwise");
  require(failed == (size == kEarlierOutput.size()), "the output says otherwise");
  require(size <= kMaxOutputSize, "the output is huge");
  const Snapshot left = TakeSnapshot();
  require(left.arenas.size() == 1 && CurrentArena() == Arena::Root(), "an arena is left");
  require(left.arenas[0].stats.in_use == 0, "a block is left");
  require(!IsAFileOpenIn(fs::current_path()), "a descriptor is left");
  for (const std::string& file : files) fs::remove(file);
  fs::remove("out");
  require(fs::is_empty("."), "a file is left");
  fs::current_path(previous);
  return outcome;
}

}  // namespace coppice::toylink
