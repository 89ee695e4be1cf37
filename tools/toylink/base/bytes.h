// Views of raw bytes. Archive members are only 2-aligned, so nothing here assumes alignment.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_BYTES_H_
#define COPPICE_TOOLS_TOYLINK_BASE_BYTES_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "runtime/internal/round.h"

namespace coppice::toylink {

static_assert(std::endian::native == std::endian::little, "ELF fields are read in host order");

using Bytes = std::span<const uint8_t>;
using MutableBytes = std::span<uint8_t>;

inline std::string_view AsText(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

inline Bytes AsBytes(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}

template <class T>
Bytes BytesOf(const T* values, size_t count = 1) {
  return {reinterpret_cast<const uint8_t*>(values), count * sizeof(T)};
}

template <class T>
T Load(const uint8_t* place) {
  T value;
  std::memcpy(&value, place, sizeof(T));
  return value;
}

template <class T>
void Store(uint8_t* place, const T& value) {
  std::memcpy(place, &value, sizeof(T));
}

// Whether `size` bytes at `offset` lie within `total`, however large the numbers.
constexpr bool Fits(uint64_t offset, uint64_t size, uint64_t total) {
  return offset <= total && size <= total - offset;
}

// AlignUp(value, alignment), where `alignment` is a power of two.
inline constexpr auto& AlignUp = internal::RoundUp;

// Records of type T that lie end to end at any address. Indices are the caller's to check.
template <class T>
class PackedArray {
 public:
  PackedArray() = default;
  explicit PackedArray(Bytes bytes) : data_(bytes.data()), size_(bytes.size() / sizeof(T)) {}

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T operator[](size_t index) const { return Load<T>(data_ + index * sizeof(T)); }

  PackedArray Slice(size_t begin, size_t end) const {
    return PackedArray(Bytes(data_ + begin * sizeof(T), (end - begin) * sizeof(T)));
  }

 private:
  const uint8_t* data_ = nullptr;
  size_t size_ = 0;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_BYTES_H_
