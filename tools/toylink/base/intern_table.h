// A hash table that many threads fill at once, so that each key gets exactly one entry.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_INTERN_TABLE_H_
#define COPPICE_TOOLS_TOYLINK_BASE_INTERN_TABLE_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <string_view>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"

namespace coppice::toylink {

// Differs from run to run, so that no input can be made to collide.
uint64_t HashText(std::string_view text, uint64_t salt = 0);

// `Entry` has a `Key`, a `key()`, and the static functions `Hash(key)` and `Create(arena, key)`.
//
// Finding an entry takes no lock; adding one locks a shard. Entries and slots stay until the arena
// that was current at construction ends. There is no iteration, since its order would vary.
template <class Entry>
class InternTable {
 public:
  using Key = typename Entry::Key;

  InternTable() : arena_(CurrentArena()) {}

  // Makes room for about `count` entries in all. No other thread may be using the table.
  void Reserve(size_t count) {
    const size_t capacity = std::bit_ceil(count / kShards * 3 / 2);
    for (Shard& shard : shards_) {
      if (capacity > shard.slots().size()) Grow(shard, capacity);
    }
  }

  Entry* Find(const Key& key) const { return Find(key, Hash(key)); }
  Entry* Intern(const Key& key) { return Intern(key, Hash(key)); }

  // Calls found(i, Intern(key_at(i))) for each i below `count`, in order. Much faster than the
  // plain loop, because the cache misses of neighbouring keys overlap.
  template <class KeyAt, class Found>
  void InternEach(size_t count, KeyAt key_at, Found found) {
    std::array<Key, kBatch> keys;
    std::array<uint64_t, kBatch> hashes;
    for (size_t first = 0; first < count; first += kBatch) {
      const size_t size = std::min(kBatch, count - first);
      for (size_t i = 0; i < size; ++i) {
        keys[i] = key_at(first + i);
        hashes[i] = Hash(keys[i]);
        __builtin_prefetch(HomeSlot(hashes[i]));
      }
      for (size_t i = 0; i < size; ++i) PrefetchEntry(hashes[i]);
      for (size_t i = 0; i < size; ++i) found(first + i, Intern(keys[i], hashes[i]));
    }
  }

 private:
  static constexpr size_t kShards = 64;
  static constexpr size_t kBatch = 32;
  static constexpr uint64_t kTagMask = uint64_t{0xffff} << 48;

  // An entry's address under the top bits of its hash; 0 when empty.
  using Slot = std::atomic<uint64_t>;

  struct Shard {
    // Growth publishes the array before the capacity, so the span never overruns. A search that
    // races with it may miss, and is then repeated under the lock.
    std::span<Slot> slots() const {
      const size_t size = capacity.load(std::memory_order_acquire);
      return {array.load(std::memory_order_acquire), size};
    }

    std::atomic<Slot*> array = nullptr;
    std::atomic<size_t> capacity = 0;
  };

  // Apart from Shard, whose cache lines stay shared among the readers.
  struct alignas(64) ShardWriter {
    std::mutex mutex;
    size_t size = 0;
  };

  static uint64_t Hash(const Key& key) { return Entry::Hash(key); }
  static size_t ShardIndex(uint64_t hash) { return (hash >> 40) % kShards; }
  static Entry* EntryIn(uint64_t slot) { return reinterpret_cast<Entry*>(slot & ~kTagMask); }

  const Slot* HomeSlot(uint64_t hash) const {
    const std::span<Slot> slots = shards_[ShardIndex(hash)].slots();
    return slots.empty() ? nullptr : &slots[hash & (slots.size() - 1)];
  }

  void PrefetchEntry(uint64_t hash) const {
    const Slot* home = HomeSlot(hash);
    const uint64_t slot = home ? home->load(std::memory_order_relaxed) : 0;
    if (((slot ^ hash) & kTagMask) != 0) return;
    __builtin_prefetch(EntryIn(slot));
    __builtin_prefetch(EntryIn(slot + 64));
  }

  Entry* Find(const Key& key, uint64_t hash) const {
    const std::span<Slot> slots = shards_[ShardIndex(hash)].slots();
    for (size_t step = 0; step < slots.size(); ++step) {
      const uint64_t slot =
          slots[(hash + step) & (slots.size() - 1)].load(std::memory_order_acquire);
      if (slot == 0) break;
      if (((slot ^ hash) & kTagMask) == 0 && EntryIn(slot)->key() == key) return EntryIn(slot);
    }
    return nullptr;
  }

  Entry* Intern(const Key& key, uint64_t hash) {
    if (Entry* entry = Find(key, hash)) return entry;
    Shard& shard = shards_[ShardIndex(hash)];
    ShardWriter& writer = writers_[ShardIndex(hash)];
    std::lock_guard lock(writer.mutex);
    if (Entry* entry = Find(key, hash)) return entry;
    const size_t capacity = shard.slots().size();
    if (writer.size * 4 >= capacity * 3) Grow(shard, std::max<size_t>(capacity * 2, 8));
    Entry* entry = Entry::Create(arena_, key);
    Place(shard.slots(), entry, hash);
    ++writer.size;
    return entry;
  }

  static void Place(std::span<Slot> slots, Entry* entry, uint64_t hash) {
    size_t index = hash & (slots.size() - 1);
    while (slots[index].load(std::memory_order_relaxed) != 0)
      index = (index + 1) & (slots.size() - 1);
    slots[index].store(reinterpret_cast<uint64_t>(entry) | (hash & kTagMask),
                       std::memory_order_release);
  }

  // The old array is left to the arena, because readers may still be in it.
  void Grow(Shard& shard, size_t capacity) {
    const std::span<Slot> grown(arena_->NewArray<Slot>(capacity), capacity);
    for (const Slot& slot : shard.slots()) {
      Entry* entry = EntryIn(slot.load(std::memory_order_relaxed));
      if (entry != nullptr) Place(grown, entry, Hash(entry->key()));
    }
    shard.array.store(grown.data(), std::memory_order_release);
    shard.capacity.store(capacity, std::memory_order_release);
  }

  Arena* arena_;
  std::array<Shard, kShards> shards_;
  std::array<ShardWriter, kShards> writers_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_INTERN_TABLE_H_
