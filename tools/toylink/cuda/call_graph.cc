#include "tools/toylink/cuda/call_graph.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/demangle.h"

namespace coppice::toylink::cuda {
namespace {

struct Pair {
  uint32_t left;
  uint32_t right;
};

// A pair of 0 and this opens a part of .nv.callgraph.
constexpr uint32_t MarkerOf(uint32_t relation) { return ~relation; }

PackedArray<Pair> PairsOf(const Cubin& cubin, Role role) {
  const Part* part = cubin.Find(role);
  if (part == nullptr) return {};
  const Bytes bytes = cubin.file->Contents(cubin.file->headers()[part->section->index]);
  if (bytes.size() % sizeof(Pair) != 0)
    cubin.file->Corrupt("%s is cut short", part->section->name());
  return PackedArray<Pair>(bytes);
}

// What follows a bar is about registers, and only some files state it.
std::string_view SignatureOf(std::string_view prototype) {
  return prototype.substr(0, prototype.find('|'));
}

}  // namespace

class CallGraph::Reader {
 public:
  Reader(CallGraph& graph, Diagnostics& diagnostics) : graph_(graph), diagnostics_(diagnostics) {}

  void Read(const Cubin& cubin) {
    if (!cubin.functions.empty() && cubin.Find(Role::kCallGraph) == nullptr) {
      cubin.file->Corrupt("has no .nv.callgraph");
    }
    cubin_ = &cubin;
    NameBudget names(*cubin.file);
    names_ = &names;
    by_offset_.clear();
    ReadEdges();
    const PackedArray<Pair> pairs = PairsOf(cubin, Role::kPrototypes);
    for (size_t i = 0; i < pairs.size(); ++i) Declare(pairs[i].left, PrototypeNode(pairs[i].right));
  }

 private:
  void ReadEdges() {
    ArenaVector<uint8_t> ignored(cubin_->entities.size());
    for (const Function& function : cubin_->functions) {
      ignored[function.entity->index] = !function.in_graph;
    }
    const PackedArray<Pair> pairs = PairsOf(*cubin_, Role::kCallGraph);
    uint32_t relation = kRelations;
    for (size_t i = 0; i < pairs.size(); ++i) {
      const auto [left, right] = pairs[i];
      if (left == 0) relation = MarkerOf(right);
      if (relation >= kRelations) cubin_->file->Corrupt(".nv.callgraph has an invalid marker");
      if (left == 0) continue;
      const uint32_t from = cubin_->FunctionAt(left).node;
      const bool to_function = relation == kCalls || relation == kTakes;
      const uint32_t to = to_function ? cubin_->FunctionAt(right).node : PrototypeNode(right);
      if (relation == kIsTakenAs || !ignored[left]) graph_.edges_[relation].push_back({from, to});
    }
  }

  uint32_t PrototypeNode(uint32_t offset) {
    uint32_t& node = by_offset_[offset];
    if (node != 0) return node;
    const std::string_view text = names_->Charge(cubin_->file->SymbolName({offset, 0, 0, 0, 0, 0}));
    const auto [entry, is_new] = by_text_.try_emplace(text, graph_.nodes_.size());
    if (is_new) graph_.nodes_.push_back({nullptr, text});
    return node = entry->second;
  }

  void Declare(uint32_t symbol, uint32_t prototype) {
    const Entity& function = cubin_->FunctionAt(symbol);
    Node& node = graph_.nodes_[function.node];
    if (node.declared_as == 0) {
      node.declared_as = prototype;
      node.declared_in = cubin_->file;
    }
    const std::string_view first = SignatureOf(graph_.nodes_[node.declared_as].text);
    const std::string_view second = SignatureOf(graph_.nodes_[prototype].text);
    if (node.declared_as == prototype || first == second) return;
    diagnostics_.Error(absl::StrFormat(
        "conflicting declarations: %s\n  prototype %s in %s\n  prototype %s in %s",
        Demangle(function.name), first, node.declared_in->name(), second, cubin_->file->name()));
  }

  CallGraph& graph_;
  Diagnostics& diagnostics_;
  ArenaFlatHashMap<std::string_view, uint32_t> by_text_;

  // For the file being read.
  const Cubin* cubin_ = nullptr;
  NameBudget* names_ = nullptr;
  ArenaFlatHashMap<uint32_t, uint32_t> by_offset_;
};

CallGraph::CallGraph(Program& program) : nodes_(1) {
  for (const Cubin& cubin : program.cubins) {
    for (Entity& entity : cubin.declared) {
      if (entity.space != Space::kCode || cubin.entities[entity.index] != &entity) continue;
      entity.node = nodes_.size();
      nodes_.push_back({&entity});
    }
  }
  Reader reader(*this, program.link.diagnostics);
  for (const Cubin& cubin : program.cubins) reader.Read(cubin);
  for (ArenaVector<Edge>& edges : edges_) {
    std::ranges::sort(edges);
    edges.erase(std::unique(edges.begin(), edges.end()), edges.end());
  }
  IndexSuccessors();
}

void CallGraph::IndexSuccessors() {
  const auto for_each_edge = [this](auto visit) {
    for (const Edge edge : edges_[kCalls]) visit(edge.from, edge.to);
    for (const Edge edge : edges_[kCallsThrough]) visit(edge.from, edge.to);
    for (const Edge edge : edges_[kIsTakenAs]) visit(edge.to, edge.from);
  };
  starts_.resize(nodes_.size() + 1);
  for_each_edge([this](uint32_t from, uint32_t /*to*/) { ++starts_[from]; });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  successors_.resize(starts_.back());
  for_each_edge([this](uint32_t from, uint32_t to) { successors_[--starts_[from]] = to; });
}

void CallGraph::MarkLive(Program& program, std::span<const Entity* const> roots) const {
  ArenaVector<uint8_t> reached(nodes_.size());
  ArenaVector<uint32_t> pending;
  for (const Entity* root : roots) pending.push_back(root->node);
  // Device code launches a kernel through its address, and may get that from anywhere.
  for (const Edge edge : edges_[kIsTakenAs]) {
    if (nodes_[edge.from].entity->is_kernel()) pending.push_back(edge.from);
  }
  while (!pending.empty()) {
    const uint32_t node = pending.back();
    pending.pop_back();
    if (std::exchange(reached[node], true)) continue;
    if (nodes_[node].entity != nullptr) nodes_[node].entity->live = true;
    pending.insert(pending.end(), Successors(node).begin(), Successors(node).end());
  }
  // No call can arrive at the others whose address is taken. nvlink keeps those without their
  // callees, but still wants the callees to exist.
  for (const Edge edge : edges_[kIsTakenAs]) {
    if (std::exchange(nodes_[edge.from].entity->live, true)) continue;
    for (const uint32_t callee : Successors(edge.from)) {
      Entity* entity = nodes_[callee].entity;
      if (entity != nullptr && !entity->defined()) entity->live = true;
    }
  }
  for (const Cubin& cubin : program.cubins) {
    for (Function& function : cubin.functions) {
      if (!function.entity->live) continue;
      function.reached = reached[function.entity->node];
      program.live_functions.push_back(&function);
      if (function.entity->is_kernel()) program.kernels.push_back({&function});
    }
  }
}

void CallGraph::AppendSections(absl::FunctionRef<uint32_t(std::string_view)> add_string,
                               ByteBuffer& graph, ByteBuffer& prototypes) const {
  ArenaVector<uint32_t> offsets(nodes_.size());
  const auto number = [&](uint32_t node) {
    if (nodes_[node].entity != nullptr) return nodes_[node].entity->number;
    if (offsets[node] == 0) offsets[node] = add_string(nodes_[node].text);
    return offsets[node];
  };
  for (uint32_t relation = 0; relation < kRelations; ++relation) {
    graph.AppendValue(Pair{0, MarkerOf(relation)});
    for (const Edge edge : edges_[relation]) {
      if (number(edge.from) == 0 || number(edge.to) == 0) continue;
      graph.AppendValue(Pair{number(edge.from), number(edge.to)});
    }
  }
  for (const Node& node : nodes_) {
    if (node.declared_as == 0 || !node.entity->live) continue;
    prototypes.AppendValue(Pair{node.entity->number, number(node.declared_as)});
  }
}

}  // namespace coppice::toylink::cuda
