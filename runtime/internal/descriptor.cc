#include "runtime/internal/descriptor.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

namespace coppice::internal {

template <class Opener>
Descriptor Descriptor::AboveStandardStreams(Opener open_file) {
  constexpr int kStreams = 3;
  // Moving the file afterwards would leave an instant in which another thread could print into it.
  // So closed streams are plugged meanwhile, with descriptors that can be neither read nor written.
  Descriptor plugs[kStreams];
  for (int stream = 0; stream < kStreams; ++stream) {
    if (fcntl(stream, F_GETFD) < 0) plugs[stream] = Descriptor(open("/", O_PATH | O_CLOEXEC));
  }
  Descriptor file(static_cast<int>(TEMP_FAILURE_RETRY(open_file())));
  if (!file || file.get() >= kStreams) return file;
  // Another thread has closed a stream, or its own plug, since we looked.
  return Descriptor(fcntl(file.get(), F_DUPFD_CLOEXEC, kStreams));
}

Descriptor Descriptor::Open(const std::string& path, int flags, mode_t mode) {
  return AboveStandardStreams([&] { return open(path.c_str(), flags | O_CLOEXEC, mode); });
}

Descriptor Descriptor::InMemory(const char* name, unsigned flags) {
  return AboveStandardStreams([&] { return memfd_create(name, flags | MFD_CLOEXEC); });
}

Descriptor::~Descriptor() {
  const int error = errno;
  if (number_ >= 0) close(number_);
  errno = error;
}

bool Descriptor::Close() { return close(std::exchange(number_, -1)) == 0; }

bool WriteAll(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(descriptor, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) bytes.remove_prefix(written);
  }
  return true;
}

}  // namespace coppice::internal
