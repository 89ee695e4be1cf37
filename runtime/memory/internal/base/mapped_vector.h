// A growing array in a mapping of its own, for code that holds the runtime's locks and so cannot
// call malloc.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_MAPPED_VECTOR_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_MAPPED_VECTOR_H_

#include <algorithm>
#include <cstddef>
#include <span>
#include <type_traits>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {

template <typename T>
class MappedVector {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  MappedVector() = default;
  MappedVector(const MappedVector&) = delete;
  MappedVector& operator=(const MappedVector&) = delete;
  ~MappedVector() { Unmap(); }

  // Once the OS has refused, nothing more is added, so a caller need only ask at the end.
  bool failed() const { return failed_; }

  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  void Append(std::span<const T> items) {
    const size_t needed = (size_ + items.size()) * kItemBytes;
    if (!failed_ && needed > mapped_bytes_) Grow(RoundUp(4 * needed, 64 * kKiB));
    if (failed_) return;
    std::ranges::copy(items, end());
    size_ += items.size();
  }
  void Push(const T& item) { Append({&item, 1}); }

  template <typename Predicate>
  void EraseIf(Predicate predicate) {
    size_ = static_cast<size_t>(std::remove_if(begin(), end(), predicate) - begin());
  }

 private:
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
  static constexpr size_t kItemBytes = sizeof(T);

  void Grow(size_t bytes) {
    auto* data = reinterpret_cast<T*>(os::Map(bytes));
    failed_ = data == nullptr;
    if (failed_) return;
    std::copy_n(data_, size_, data);
    Unmap();
    data_ = data;
    mapped_bytes_ = bytes;
  }

  void Unmap() {
    if (data_ != nullptr) os::Unmap(data_, mapped_bytes_);
  }

  T* data_ = nullptr;
  size_t size_ = 0;
  size_t mapped_bytes_ = 0;
  bool failed_ = false;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_MAPPED_VECTOR_H_
