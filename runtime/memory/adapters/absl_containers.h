// Abseil's containers with ArenaAllocator. Construct one from an ArenaAllocator, or by default in
// the current arena.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_

#include <functional>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice {

template <class Key, class Value, class Hash = typename absl::flat_hash_set<Key>::hasher,
          class Equal = typename absl::flat_hash_set<Key>::key_equal>
using ArenaFlatHashMap =
    absl::flat_hash_map<Key, Value, Hash, Equal, ArenaAllocator<std::pair<const Key, Value>>>;

template <class Key, class Hash = typename absl::flat_hash_set<Key>::hasher,
          class Equal = typename absl::flat_hash_set<Key>::key_equal>
using ArenaFlatHashSet = absl::flat_hash_set<Key, Hash, Equal, ArenaAllocator<Key>>;

template <class Key, class Value, class Less = std::less<Key>>
using ArenaBtreeMap =
    absl::btree_map<Key, Value, Less, ArenaAllocator<std::pair<const Key, Value>>>;

template <class Key, class Less = std::less<Key>>
using ArenaBtreeSet = absl::btree_set<Key, Less, ArenaAllocator<Key>>;

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_
