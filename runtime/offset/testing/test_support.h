// What the offset arena's tests share.

#ifndef COPPICE_RUNTIME_OFFSET_TESTING_TEST_SUPPORT_H_
#define COPPICE_RUNTIME_OFFSET_TESTING_TEST_SUPPORT_H_

#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "gtest/gtest.h"

namespace coppice {

// These two abort, so that they work in a forked process too.
inline void Must(const absl::Status& status) {
  if (status.ok()) return;
  std::fprintf(stderr, "unexpected failure: %s\n", status.ToString().c_str());
  std::abort();
}

template <class T>
T Must(absl::StatusOr<T> result) {
  Must(result.status());
  return *std::move(result);
}

inline absl::StatusCode CodeOf(const absl::Status& status) { return status.code(); }

template <class T>
absl::StatusCode CodeOf(const absl::StatusOr<T>& result) {
  return result.status().code();
}

// A path at which there is no file, before or after.
class ScratchPath : public std::string {
 public:
  ScratchPath()
      : std::string(testing::TempDir() + "offset arena " + std::to_string(getpid()) + "-" +
                    std::to_string(++count_)) {
    unlink(c_str());
  }
  ScratchPath(const ScratchPath&) = delete;
  ~ScratchPath() { unlink(c_str()); }

 private:
  static inline int count_ = 0;
};

inline std::string ReadBytes(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

inline void WriteBytes(const std::string& path, const std::string& bytes) {
  unlink(path.c_str());  // Truncating would make some file systems flush.
  std::ofstream(path, std::ios::binary) << bytes;
}

// Runs `body`, which returns whether all went well, in a child process.
template <class Body>
pid_t Spawn(Body body) {
  const pid_t child = fork();
  if (child < 0) std::abort();
  if (child == 0) _exit(body() ? 0 : 1);
  return child;
}

inline int StatusOf(pid_t child) {
  int status = -1;
  waitpid(child, &status, 0);
  return status;
}

inline bool Succeeds(pid_t child) { return StatusOf(child) == 0; }

// Returns whether the child was still running.
inline bool Kill(pid_t child) {
  kill(child, SIGKILL);
  const int status = StatusOf(child);
  return WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
}

}  // namespace coppice

#endif  // COPPICE_RUNTIME_OFFSET_TESTING_TEST_SUPPORT_H_
