#ifndef COPPICE_RUNTIME_OFFSET_OFFSET_H_
#define COPPICE_RUNTIME_OFFSET_OFFSET_H_

#include <compare>
#include <cstdint>
#include <utility>

namespace coppice {

// Where a T is in an OffsetArena: what a pointer is to ordinary memory, but the same in every
// process. It is 8 plain bytes, so it can be stored in the arena, in a std::atomic too. 0 is null.
template <class T>
class Offset {
 public:
  constexpr Offset() = default;
  constexpr explicit Offset(uint64_t value) : value_(value) {}

  constexpr uint64_t value() const { return value_; }
  constexpr explicit operator bool() const { return value_ != 0; }

  // The element `count` further on in an array.
  constexpr Offset operator+(uint64_t count) const { return Offset(value_ + count * sizeof(T)); }

  constexpr auto operator<=>(const Offset&) const = default;

  template <class Hash>
  friend Hash AbslHashValue(Hash hash, Offset offset) {
    return Hash::combine(std::move(hash), offset.value_);
  }

 private:
  uint64_t value_ = 0;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_OFFSET_OFFSET_H_
