// Finds a free region of at least a given size in constant time: lists by size, several to each
// doubling, and a bitmap of those that are not empty.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_FIT_INDEX_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_FIT_INDEX_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/base/list.h"

namespace coppice::internal {

// T is a List node with a member `size`, at least 2^kMinLog and below 2^kMaxLog, which stays
// unchanged while the node is indexed. There are 2^kStepLog lists to a doubling.
template <typename T, int kMinLog, int kMaxLog, int kStepLog>
class FitIndex {
 public:
  void Insert(T& node) {
    const size_t bucket = BucketOf(node.size);
    lists_[bucket].Push(node);
    filled_[bucket / 64] |= uint64_t{1} << (bucket % 64);
  }

  void Remove(T& node) {
    const size_t bucket = BucketOf(node.size);
    lists_[bucket].Remove(node);
    filled_[bucket / 64] &= ~(uint64_t{lists_[bucket].empty()} << (bucket % 64));
  }

  // Close to the smallest node that holds `size`, or null.
  T* Find(size_t size) const {
    const size_t bucket = BucketOf(size);
    T* node = lists_[bucket].first();
    if (node != nullptr && node->size >= size) return node;
    uint64_t mask = ~uint64_t{1} << (bucket % 64);
    for (size_t word = bucket / 64; word < filled_.size(); ++word, mask = ~uint64_t{0}) {
      if (const uint64_t bits = filled_[word] & mask) {
        return lists_[word * 64 + static_cast<size_t>(std::countr_zero(bits))].first();
      }
    }
    for (int tries = 0; node != nullptr && tries < kLastResortTries; node = node->next, ++tries) {
      if (node->size >= size) return node;
    }
    return nullptr;
  }

  // Close to the largest node, or null.
  T* Largest() const {
    for (size_t word = filled_.size(); word-- > 0;) {
      if (const uint64_t bits = filled_[word]) return lists_[word * 64 + Log2(bits)].first();
    }
    return nullptr;
  }

  // Visits the nodes of about `size` or more.
  template <typename Visit>
  void ForEachFrom(size_t size, Visit visit) {
    for (size_t bucket = BucketOf(size); bucket < kBuckets; ++bucket) {
      for (T& node : lists_[bucket]) visit(node);
    }
  }

 private:
  static constexpr size_t kBuckets = size_t{kMaxLog - kMinLog} << kStepLog;
  static constexpr int kLastResortTries = 16;

  static size_t Log2(uint64_t value) { return static_cast<size_t>(63 ^ __builtin_clzll(value)); }

  static size_t BucketOf(size_t size) {
    const size_t log = Log2(size);
    return ((log - kMinLog - 1) << kStepLog) + ((size << kStepLog) >> log);
  }

  std::array<uint64_t, (kBuckets + 63) / 64> filled_{};
  std::array<List<T>, kBuckets> lists_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_FIT_INDEX_H_
