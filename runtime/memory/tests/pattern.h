// Blocks filled with a pattern that shows any overlap, shift or stray write.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_PATTERN_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_PATTERN_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

namespace coppice::test {

// A block longer than twice kEnd is filled at its two ends only, which keeps the tests quick.
class FilledBlock {
 public:
  FilledBlock() = default;
  FilledBlock(void* address, size_t size, size_t salt)
      : address_(static_cast<char*>(address)), size_(size), pattern_(&kNoise[salt % kSalts]) {
    memcpy(address_, pattern_, head());
    memcpy(address_ + size_ - tail(), pattern_ + kEnd, tail());
  }

  char* address() const { return address_; }
  size_t size() const { return size_; }

  bool intact() const { return WasCopiedTo(address_, size_); }

  // Whether `copy` has the first `count` bytes of the pattern.
  bool WasCopiedTo(const void* copy, size_t count) const {
    const auto* bytes = static_cast<const char*>(copy);
    return memcmp(bytes, pattern_, std::min(count, head())) == 0 &&
           (count < size_ || memcmp(bytes + size_ - tail(), pattern_ + kEnd, tail()) == 0);
  }

 private:
  static constexpr size_t kEnd = 4096;
  static constexpr size_t kSalts = 1021;
  static constexpr std::array<char, 2 * kEnd + kSalts> kNoise = [] {
    std::array<char, 2 * kEnd + kSalts> noise{};
    uint32_t state = 1;
    for (char& byte : noise) byte = static_cast<char>((state = state * 1664525 + 1013904223) >> 24);
    return noise;
  }();

  size_t head() const { return std::min(size_, kEnd); }
  size_t tail() const { return std::min(size_ - head(), kEnd); }

  char* address_ = nullptr;
  size_t size_ = 0;
  const char* pattern_ = nullptr;
};

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_PATTERN_H_
