// Workloads of whole lifetimes. A Region is made from a Region::Parent, has Allocate(size), and
// releases its blocks in its destructor. One that cannot (malloc) has FreeEach(block) instead.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REGIONS_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REGIONS_H_

#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "runtime/benchmarks/workloads/churn.h"
#include "runtime/benchmarks/workloads/random.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

struct RegionShape {
  size_t nodes;
  size_t max_size;  // Sizes are multiples of 8 from 16 to this, as those of structs are.
  size_t rounds;
};

inline constexpr RegionShape kPhase = {500'000, 64, 30};
inline constexpr RegionShape kScope = {24, 128, 1'000'000};

struct Node {
  Node* next;
  uint64_t size;
};

template <class Region>
void FreeNodes(Region& region, Node* list) {
  if constexpr (requires { region.FreeEach(list); }) {
    while (list != nullptr) region.FreeEach(std::exchange(list, list->next));
  }
}

enum class Walk { kNewestNode, kAllNodes };

// Creates a region, fills it with a list, reads the list and destroys the region, each round.
template <class Region, Walk kWalk>
uint64_t FillAndDestroy(typename Region::Parent& parent, const RegionShape& shape) {
  const size_t nodes = Opaque(shape.nodes);
  const size_t max_words = Opaque(shape.max_size / 8);
  Random random(1);
  uint64_t checksum = 0;
  for (size_t rounds_left = shape.rounds; rounds_left > 0; --rounds_left) {
    Region region(parent);
    Node* list = nullptr;
    for (size_t left = nodes; left > 0; --left) {
      const size_t size = Opaque(8 * random.Between(2, max_words));
      list = new (region.Allocate(size)) Node{list, size};
    }
    for (const Node* node = Opaque(list); node != nullptr; node = node->next) {
      checksum += node->size;
      if constexpr (kWalk == Walk::kNewestNode) break;
    }
    FreeNodes(region, list);
  }
  return checksum;
}

struct LiveShape {
  size_t regions;
  size_t bytes_each;  // Neither this nor any of `sizes` is less than a Node.
  Sizes sizes;
};

constexpr LiveShape TinyShape(size_t regions) { return {regions, 1024, Sizes(16, 128, 16)}; }

// Many live regions, each holding exactly the same number of bytes, with every page written.
template <class Region>
class LiveRegions {
 public:
  LiveRegions(typename Region::Parent& parent, const LiveShape& shape)
      : count_(shape.regions), entries_(count_) {
    Random random(1);
    for (size_t i = 0; i < count_; ++i) {
      Entry* entry = new (&entries_[i]) Entry{Region(parent), nullptr};
      for (size_t left = shape.bytes_each; left > 0; left -= entry->list->size) {
        size_t size = shape.sizes.Draw(random);
        if (size + shape.sizes.min() > left) size = left;
        void* block = Stamp<Touch::kEveryPage>(entry->region.Allocate(size), size);
        entry->list = new (block) Node{entry->list, size};
      }
    }
  }

  ~LiveRegions() {
    for (size_t i = count_; i-- > 0;) {
      FreeNodes(entries_[i].region, entries_[i].list);
      entries_[i].~Entry();
    }
  }

  uint64_t Checksum() const {
    uint64_t sum = 0;
    for (size_t i = 0; i < count_; ++i) {
      for (const Node* node = entries_[i].list; node != nullptr; node = node->next) {
        sum += node->size;
      }
    }
    return sum;
  }

 private:
  struct Entry {
    Region region;
    Node* list;
  };

  size_t count_;
  Scratch<Entry> entries_;
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_REGIONS_H_
