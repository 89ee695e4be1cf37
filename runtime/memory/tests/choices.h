// The decisions of a random test, read from bytes: a fuzzer's, or a seed's.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_CHOICES_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_CHOICES_H_

#include <cstddef>
#include <cstdint>
#include <random>
#include <utility>
#include <vector>

namespace coppice::test {

class Choices {
 public:
  explicit Choices(std::vector<uint8_t> bytes) : bytes_(std::move(bytes)) {}

  static Choices FromSeed(uint64_t seed, size_t length) {
    std::mt19937_64 random(seed);
    std::vector<uint8_t> bytes(length);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random());
    return Choices(std::move(bytes));
  }

  bool exhausted() const { return next_ == bytes_.size(); }

  // In [0, bound); 0 once exhausted.
  size_t Below(size_t bound) {
    size_t value = 0;
    for (size_t rest = bound - 1; rest != 0 && !exhausted(); rest >>= 8) {
      value = value << 8 | bytes_[next_++];
    }
    return value % bound;
  }

  bool OneIn(size_t odds) { return Below(odds) == odds - 1; }

  template <typename Items>
  auto& From(Items& items) {
    return items[Below(std::size(items))];
  }

 private:
  std::vector<uint8_t> bytes_;
  size_t next_ = 0;
};

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_CHOICES_H_
