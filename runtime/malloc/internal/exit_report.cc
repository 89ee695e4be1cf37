// What the process prints as it exits: the text report for COPPICE_STATS=1 or 2, at that level, the
// summary for COPPICE_STATS=summary, and the leak report for COPPICE_LEAKS=1.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <string>
#include <string_view>

#include "runtime/internal/descriptor.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/internal/heaps/tuning.h"
#include "runtime/memory/report/leak_report.h"
#include "runtime/memory/report/summary_report.h"
#include "runtime/memory/report/text_report.h"

namespace __gnu_cxx {
// Frees libstdc++'s emergency pool for exceptions, as memory checkers ask it to.
[[gnu::weak]] void __freeres();
}  // namespace __gnu_cxx

namespace coppice::internal {
namespace {

// Above the descriptors that shells and programs name.
constexpr int kFirstSpareDescriptor = 100;

constexpr int kSummary = -1;
constinit int stats_level = 0;
constinit bool report_leaks = false;

// A copy of standard error, which many programs close on their way out.
constinit int output = -1;
constinit struct stat output_file {};

// The program may have closed it, and opened a file of its own under the same number.
bool IsStandardError(int descriptor) {
  struct stat file;
  return fstat(descriptor, &file) == 0 && file.st_dev == output_file.st_dev &&
         file.st_ino == output_file.st_ino;
}

[[gnu::constructor(102)]] void PrepareReport() {
  const char* stats = secure_getenv("COPPICE_STATS");
  stats_level = stats != nullptr && std::string_view(stats) == "summary"
                    ? kSummary
                    : static_cast<int>(NumberInEnvironment("COPPICE_STATS", 2).value_or(0));
  report_leaks = NumberInEnvironment("COPPICE_LEAKS", 1) == 1;
  if (stats_level == 0 && !report_leaks) return;
  const int saved = errno;
  fstat(STDERR_FILENO, &output_file);
  output = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, kFirstSpareDescriptor);
  errno = saved;
}

// Runs after the program's static destructors.
[[gnu::destructor(102)]] void PrintReport() {
  if (stats_level == 0 && !report_leaks) return;
  // A preloaded copy lies idle in a program that links its own, and has nothing to say.
  void* const probe = malloc(1);
  const bool in_charge = OwnerOf(probe) != nullptr;
  free(probe);
  const int descriptor = IsStandardError(output) ? output : STDERR_FILENO;
  if (!in_charge || !IsStandardError(descriptor)) return;
  if (&__gnu_cxx::__freeres != nullptr) __gnu_cxx::__freeres();
  if (report_leaks) WriteAll(descriptor, LeakReport());
  if (stats_level == kSummary) WriteAll(descriptor, SummaryReport());
  if (stats_level > 0) WriteAll(descriptor, TextReport(nullptr, stats_level));
}

}  // namespace
}  // namespace coppice::internal
