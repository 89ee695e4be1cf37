// File descriptors that are never 0, 1 or 2. In a process that has closed a standard stream, the
// next file would take its number, and then receive whatever is printed there.

#ifndef COPPICE_RUNTIME_INTERNAL_DESCRIPTOR_H_
#define COPPICE_RUNTIME_INTERNAL_DESCRIPTOR_H_

#include <sys/types.h>

#include <string>
#include <string_view>
#include <utility>

namespace coppice::internal {

// Owns a descriptor, which also closes on exec. One that failed to open is false, and sets errno.
class Descriptor {
 public:
  // As open(2) and memfd_create(2).
  static Descriptor Open(const std::string& path, int flags, mode_t mode = 0);
  static Descriptor InMemory(const char* name, unsigned flags = 0);

  Descriptor() = default;
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();  // Leaves errno as it was.

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }

  // Returns false, and sets errno, if the file system reports a failed write only now.
  [[nodiscard]] bool Close();

 private:
  explicit Descriptor(int number) : number_(number) {}

  template <class Opener>
  static Descriptor AboveStandardStreams(Opener open_file);

  int number_ = -1;
};

// Returns false, and sets errno, if not all could be written.
bool WriteAll(int descriptor, std::string_view bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_INTERNAL_DESCRIPTOR_H_
