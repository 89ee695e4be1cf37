// A compiler's work: a Region for each function, of which most are short and a few are long. To
// replace nodes, a Region needs Free(block).

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_FUNCTIONS_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_FUNCTIONS_H_

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <new>

#include "runtime/benchmarks/workloads/random.h"
#include "runtime/benchmarks/workloads/regions.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

struct FunctionShape {
  size_t min_nodes;  // A function's node count is spread evenly over the logarithm of this range.
  size_t max_nodes;
  Sizes sizes;
  size_t freed_percent;  // Of every 100 new nodes, how many are followed by replacing a random one.
};

enum class Pass { kBuild, kRewrite };

template <class Region, Pass kPass>
class Functions {
 public:
  explicit Functions(const FunctionShape& shape) : shape_(shape), nodes_(shape.max_nodes) {
    const double range = static_cast<double>(shape.max_nodes) / shape.min_nodes;
    for (size_t i = 0; i < lengths_.size(); ++i) {
      lengths_[i] = std::lround(shape.min_nodes * std::pow(range, i / (lengths_.size() - 1.0)));
    }
  }

  // Compiles functions that have `total_nodes` between them, not counting replacements.
  uint64_t Compile(typename Region::Parent& parent, size_t total_nodes) {
    Random random(1);
    uint64_t checksum = 0;
    for (size_t left = total_nodes; left > 0;) {
      const size_t length = std::min(left, lengths_[random.Below(lengths_.size())]);
      checksum += CompileOne(parent, length, random);
      left -= length;
    }
    return checksum;
  }

  // For warming up: after this, no function needs memory that the process has never had.
  void CompileLongest(typename Region::Parent& parent) {
    Random random(2);
    CompileOne(parent, shape_.max_nodes, random);
  }

 private:
  uint64_t CompileOne(typename Region::Parent& parent, size_t length, Random& generator) {
    // Copies, which stay in registers across the allocator's calls and stores.
    Random random = generator;
    const FunctionShape shape = shape_;
    Node** const nodes = nodes_.data();

    Region region(parent);
    uint64_t checksum = 0;
    for (size_t i = 0, owed = 50; i < length; ++i) {
      nodes[i] = NewNode(region, shape.sizes.Draw(random));
      if constexpr (kPass == Pass::kRewrite) {
        // At even intervals: a mispredicted branch here would cost as much as the allocator does.
        owed += shape.freed_percent;
        if (owed < 100) continue;
        owed -= 100;
        Node*& replaced = nodes[random.Below(i + 1)];
        checksum += replaced->size;
        region.Free(replaced);
        replaced = NewNode(region, shape.sizes.Draw(random));
      }
    }
    // A malloc frees during the walk that everyone makes, and is spared a second one.
    for (size_t i = 0; i < length; ++i) {
      checksum += nodes[i]->size;
      if constexpr (requires { region.FreeEach(nodes[i]); }) region.FreeEach(nodes[i]);
    }
    generator = random;
    return checksum;
  }

  [[gnu::always_inline]] static Node* NewNode(Region& region, size_t size) {
    return new (region.Allocate(size)) Node{nullptr, size};
  }

  FunctionShape shape_;
  Scratch<Node*> nodes_;
  std::array<size_t, 1024> lengths_;  // A table, since pow costs as much as a short function.
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKLOADS_FUNCTIONS_H_
