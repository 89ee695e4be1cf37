// The program's call graph, from the inputs' .nv.callgraph and .nv.prototype sections.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_CALL_GRAPH_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_CALL_GRAPH_H_

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/cuda/program.h"

namespace coppice::toylink::cuda {

// A node is a function or a prototype. An indirect call goes to its prototype's node, and on from
// there to each function of that prototype whose address is taken. Node 0 is not used.
class CallGraph {
 public:
  // Entities must be bound. Reports functions whose prototypes differ between files.
  explicit CallGraph(Program& program);

  size_t size() const { return nodes_.size(); }
  std::span<const uint32_t> Successors(uint32_t node) const {
    return std::span(successors_).subspan(starts_[node], starts_[node + 1] - starts_[node]);
  }

  // Null for a prototype, and for a function that is undefined.
  Function* FunctionOf(uint32_t node) const {
    return nodes_[node].entity ? nodes_[node].entity->function : nullptr;
  }

  // Sets Entity::live in all that `roots` reach, and in functions whose address is taken. Fills
  // Program::live_functions and Program::kernels.
  void MarkLive(Program& program, std::span<const Entity* const> roots) const;

  // Appends the contents of the two sections. Symbols must have their numbers. Each prototype is
  // given to `add_string` once, which returns its offset in .strtab.
  void AppendSections(absl::FunctionRef<uint32_t(std::string_view)> add_string, ByteBuffer& graph,
                      ByteBuffer& prototypes) const;

 private:
  // The four parts of .nv.callgraph, in their order.
  enum Relation : uint8_t { kCalls, kIsTakenAs, kCallsThrough, kTakes, kRelations };

  struct Node {
    Entity* entity = nullptr;
    std::string_view text = {};  // Of a prototype.
    uint32_t declared_as = 0;    // A function's prototype in .nv.prototype, if any.
    const ObjectFile* declared_in = nullptr;
  };

  struct Edge {
    uint32_t from;
    uint32_t to;
    auto operator<=>(const Edge&) const = default;  // NOLINT(modernize-use-nullptr)
  };

  class Reader;

  void IndexSuccessors();

  ArenaVector<Node> nodes_;
  std::array<ArenaVector<Edge>, kRelations> edges_;
  ArenaVector<uint32_t> starts_;  // Of each node's run of successors_.
  ArenaVector<uint32_t> successors_;
};

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_CALL_GRAPH_H_
