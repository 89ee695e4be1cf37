// A hash table that owns its records. It takes its memory from the OS and the metadata pool, since
// it is used inside malloc. The caller provides the lock.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_RECORD_INDEX_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_RECORD_INDEX_H_

#include <cstddef>
#include <cstdint>
#include <new>
#include <span>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/pages/metadata_pool.h"

namespace coppice::internal {

// T has the members `uint64_t key` and `T* next_in_bucket`. Records may share a key.
template <typename T>
class RecordIndex {
 public:
  size_t size() const { return size_; }

  // Null if no record has the key and is accepted.
  template <typename Accept>
  T* Find(uint64_t key, Accept accept) const {
    T* record = buckets_.empty() ? nullptr : Bucket(key);
    while (record != nullptr && (record->key != key || !accept(*record))) {
      record = record->next_in_bucket;
    }
    return record;
  }
  T* Find(uint64_t key) const {
    return Find(key, [](const T&) { return true; });
  }

  // Null if there is no memory. A record that has `bytes` of its own after it is never removed.
  T* Add(uint64_t key, size_t bytes = 0) {
    if (size_ >= buckets_.size()) Grow();
    void* memory = buckets_.empty() ? nullptr : TakeMetadata(sizeof(T) + bytes);
    if (memory == nullptr) return nullptr;
    T* record = new (memory) T{};
    record->key = key;
    Link(*record);
    ++size_;
    return record;
  }

  void Remove(T& record) {
    T** link = &Bucket(record.key);
    while (*link != &record) link = &(*link)->next_in_bucket;
    *link = record.next_in_bucket;
    --size_;
    GiveMetadata(&record, sizeof(T));
  }

  // `visit` may remove the record that it is given.
  template <typename Visit>
  void ForEach(Visit visit) {
    ForEachIn(buckets_, visit);
  }

 private:
  template <typename Visit>
  static void ForEachIn(std::span<T*> buckets, Visit visit) {
    for (T* record : buckets) {
      while (record != nullptr) visit(*std::exchange(record, record->next_in_bucket));
    }
  }

  T*& Bucket(uint64_t key) const {
    return buckets_[(key * 0x9e3779b97f4a7c15 >> 32) & (buckets_.size() - 1)];
  }
  void Link(T& record) { record.next_in_bucket = std::exchange(Bucket(record.key), &record); }

  // If the OS refuses, the chains get longer.
  void Grow() {
    const size_t bytes = buckets_.empty() ? os::PageSize() : 4 * buckets_.size_bytes();
    auto* memory = reinterpret_cast<T**>(os::Map(bytes));
    if (memory == nullptr) return;
    const std::span<T*> old = std::exchange(buckets_, {memory, bytes / sizeof(void*)});
    ForEachIn(old, [this](T& record) { Link(record); });
    if (!old.empty()) os::Unmap(old.data(), old.size_bytes());
  }

  std::span<T*> buckets_;
  size_t size_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_RECORD_INDEX_H_
