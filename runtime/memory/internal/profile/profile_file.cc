#include "runtime/memory/internal/profile/profile_file.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>

#include "runtime/internal/descriptor.h"
#include "runtime/internal/draft_file.h"
#include "runtime/internal/printable.h"
#include "runtime/memory/internal/profile/pprof.h"
#include "runtime/memory/internal/slots/accounting.h"
#include "runtime/memory/internal/stacks/module.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

// Copied at the start, since the program may change its environment and its folder.
constinit std::array<char, PATH_MAX> pattern{};
constinit std::array<char, PATH_MAX> folder{};

std::string ExpandedPath() {
  std::string path = folder[0] != '\0' ? std::string(folder.data()) + "/" : "";
  for (const char* at = pattern.data(); *at != '\0'; ++at) {
    const bool escape = at[0] == '%' && (at[1] == 'p' || at[1] == '%');
    path += escape && *++at == 'p' ? std::to_string(getpid()) : std::string(1, *at);
  }
  return path;
}

// A plain file is replaced in one step, so that processes which share a name leave a whole profile.
// A pipe, a device or a link is written through.
bool WriteFile(const std::string& path, std::string_view bytes) {
  struct stat old;
  if (lstat(path.c_str(), &old) == 0 && !S_ISREG(old.st_mode)) {
    const Descriptor file = Descriptor::Open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
    return file && WriteAll(file.get(), bytes);
  }
  DraftFile draft;
  return draft.Create(path, 0666) && WriteAll(draft.descriptor(), bytes) && draft.CloseAndReplace();
}

// A preloaded copy of the runtime lies idle in a program that links its own.
bool IsIdle() {
  void* volatile probe = malloc(1);
  free(probe);
  const Module* module = ModuleAt(reinterpret_cast<uintptr_t>(&IsIdle));
  return ProcessPeak() == 0 && module != nullptr && !module->is_program;
}

}  // namespace

void ChooseProfileFile() {
  const char* text = secure_getenv("COPPICE_PROFILE");
  if (text == nullptr || text[0] == '\0') return;
  if (strlen(text) >= pattern.size()) {
    return Message().Add("coppice: COPPICE_PROFILE is too long for a path; ignored\n").Print();
  }
  std::string_view(text).copy(pattern.data(), pattern.size());
  const int saved = errno;
  if (text[0] != '/' && getcwd(folder.data(), folder.size()) == nullptr) folder[0] = '\0';
  errno = saved;
}

bool HasProfileFile() { return pattern[0] != '\0'; }

void WriteProfileFile() {
  if (IsIdle()) return;
  const std::string path = ExpandedPath();
  if (WriteFile(path, EncodePprof(CopyProfile()))) return;
  const char* reason = strerror(errno);
  Message()
      .Add("coppice: cannot write the heap profile to '%.1000s': %s\n", Printable(path).c_str(),
           reason)
      .Print();
}

}  // namespace coppice::internal
