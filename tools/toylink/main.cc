#include <unistd.h>

#include <cstdlib>

#include "llvm/Support/Path.h"
#include "llvm/Support/raw_ostream.h"
#include "tools/toylink/base/signals.h"
#include "tools/toylink/driver/driver.h"

int main(int argc, char** argv) {
  // `bazel run` starts a program among its own files, but paths are meant from where the user
  // stands. Programs that such a program starts inherit the variable, and must not move.
  if (const char* directory = std::getenv("BUILD_WORKING_DIRECTORY")) {
    char current[4096];
    if (getcwd(current, sizeof(current)) != nullptr &&
        llvm::StringRef(current).contains("/toylink.runfiles/") && chdir(directory) != 0) {
      llvm::errs() << "toylink: error: cannot enter " << directory << '\n';
      return 1;
    }
  }
  coppice::toylink::InstallSignalHandlers();
  using coppice::toylink::Dialect;
  const Dialect dialect =
      llvm::sys::path::filename(argv[0]) == "nvlink" ? Dialect::kNvlink : Dialect::kGnu;
  const int status =
      coppice::toylink::Main({argv + 1, argv + argc}, llvm::outs(), llvm::errs(), dialect);
  // LLVM aborts at exit over a stream's error unless it is cleared.
  llvm::outs().clear_error();
  llvm::errs().clear_error();
  return status;
}
