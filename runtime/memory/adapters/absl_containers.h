// Abseil's containers with ArenaAllocator. Construct one from an ArenaAllocator, or by default in
// the current arena.

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_

#include <cstddef>
#include <functional>
#include <string_view>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice {
namespace internal {

template <class Key>
struct DefaultHash {
  using type = typename absl::flat_hash_set<Key>::hasher;
};

// abseil's own hash of a string with an allocator takes no other type of string.
template <class Source>
struct DefaultHash<StringIn<Source>> {
  struct HashView {
    size_t operator()(std::string_view text) const {
      return absl::flat_hash_set<absl::string_view>::hasher()(
          absl::string_view(text.data(), text.size()));
    }
  };
  using type = OnText<StringIn<Source>, HashView>;
};

}  // namespace internal

template <class Key, class Value, class Hash = typename internal::DefaultHash<Key>::type,
          class Equal = typename absl::flat_hash_set<Key>::key_equal>
using ArenaFlatHashMap =
    absl::flat_hash_map<Key, Value, Hash, Equal, ArenaAllocator<std::pair<const Key, Value>>>;

template <class Key, class Hash = typename internal::DefaultHash<Key>::type,
          class Equal = typename absl::flat_hash_set<Key>::key_equal>
using ArenaFlatHashSet = absl::flat_hash_set<Key, Hash, Equal, ArenaAllocator<Key>>;

template <class Key, class Value, class Less = std::less<Key>>
using ArenaBtreeMap =
    absl::btree_map<Key, Value, Less, ArenaAllocator<std::pair<const Key, Value>>>;

template <class Key, class Less = std::less<Key>>
using ArenaBtreeSet = absl::btree_set<Key, Less, ArenaAllocator<Key>>;

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ADAPTERS_ABSL_CONTAINERS_H_
