// A growable run of bytes in an arena, for writers of sections, tables and text.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_BYTE_BUFFER_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_BYTE_BUFFER_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <type_traits>
#include <utility>

#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/adapters/internal/span.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice {

// Grows by Reallocate, so often in place; growth invalidates pointers into it, but not offsets.
// If the out-of-memory handler throws, the buffer is unchanged. One thread at a time.
class ByteBuffer {
 public:
  explicit ByteBuffer(Arena* arena = CurrentArena()) : arena_(arena) {}
  ByteBuffer(ByteBuffer&& other) noexcept : arena_(other.arena_) { Swap(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    ByteBuffer(std::move(other)).Swap(*this);
    return *this;
  }
  ~ByteBuffer() { Free(data_); }

  uint8_t* data() { return data_; }
  const uint8_t* data() const { return data_; }
  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  bool empty() const { return size_ == 0; }
  // A std::span, or before C++20 an absl::Span.
  template <class Bytes = internal::Span<uint8_t>>
  Bytes bytes() {
    return {data_, size_};
  }
  template <class Bytes = internal::Span<const uint8_t>>
  Bytes bytes() const {
    return {data_, size_};
  }
  std::string_view view() const { return {reinterpret_cast<const char*>(data_), size_}; }

  // Each Append returns the offset of what it added, which may be a part of this buffer.
  size_t Append(const void* source, size_t count) {
    const size_t offset = size_;
    if (count == 0) return offset;
    const uintptr_t own = reinterpret_cast<uintptr_t>(source) - reinterpret_cast<uintptr_t>(data_);
    uint8_t* place = Extend(count);
    std::memcpy(place, own < offset ? data_ + own : source, count);
    return offset;
  }
  size_t Append(std::string_view text) { return Append(text.data(), text.size()); }

  // Appends the object's bytes as they are in memory.
  template <class T>
  size_t AppendValue(const T& value) {
    static_assert(std::is_trivially_copyable_v<T>);
    return Append(&value, sizeof(T));
  }

  size_t AppendZeros(size_t count) {
    const size_t offset = size_;
    if (count != 0) std::memset(Extend(count), 0, count);
    return offset;
  }

  // Pads with zeros until the size is a multiple of `alignment`. As in ELF, 0 means 1.
  void AlignTo(size_t alignment) {
    if (alignment > 1) AppendZeros((alignment - size_ % alignment) % alignment);
  }

  // Adds `count` bytes for the caller to fill, and returns the first.
  uint8_t* Extend(size_t count) {
    if (__builtin_expect(count > capacity_ - size_, 0)) {
      Reserve(std::max({internal::SaturatedSum(size_, count), capacity_ * 2, kFirstCapacity}));
    }
    return data_ + std::exchange(size_, size_ + count);
  }

  void Reserve(size_t capacity) {
    if (capacity <= capacity_) return;
    void* block = data_ ? Reallocate(data_, capacity) : arena_.get()->Allocate(capacity);
    data_ = static_cast<uint8_t*>(block);
    capacity_ = capacity;
  }

  // Cuts the buffer short, or pads it with zeros.
  void Resize(size_t size) {
    if (size > size_) AppendZeros(size - size_);
    size_ = size;
  }

  void Clear() { size_ = 0; }

  // Empties the buffer and leaves its bytes to the arena, as an ordinary block.
  template <class Bytes = internal::Span<uint8_t>>
  Bytes Release() {
    capacity_ = 0;
    return {std::exchange(data_, nullptr), std::exchange(size_, 0)};
  }

 private:
  static constexpr size_t kFirstCapacity = 64;

  void Swap(ByteBuffer& other) noexcept {
    std::swap(arena_, other.arena_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }

  internal::SourceRef<Arena> arena_;
  uint8_t* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_BYTE_BUFFER_H_
