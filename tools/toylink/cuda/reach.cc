#include "tools/toylink/cuda/reach.h"

#include <algorithm>
#include <utility>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/cuda/attributes.h"
#include "tools/toylink/cuda/kernel_memory.h"

namespace coppice::toylink::cuda {
namespace {

// Functions that all reach each other, and a summary of everything that they reach.
struct Component {
  const Function* most_registers = nullptr;
  uint64_t stack_size = 0;
  bool recursive = false;

  // The needy functions form a smaller graph. `stand_in` is the component there that reaches the
  // same ones as this one, or 0 if this reaches none.
  uint32_t stand_in = 0;
  std::span<Function*> needy = {};
  std::span<uint32_t> next = {};
  uint32_t last_visit = 0;
};

const Function* WithMoreRegisters(const Function* a, const Function* b) {
  return a == nullptr || (b != nullptr && b->registers > a->registers) ? b : a;
}

// Finds components by Tarjan's algorithm, which completes callees before their callers.
class Summaries {
 public:
  explicit Summaries(const CallGraph& graph)
      : graph_(graph), order_(graph.size()), component_of_(graph.size()), components_(1) {}

  const Component& Of(uint32_t node) {
    if (order_[node] == 0) Search(node);
    return components_[component_of_[node]];
  }

  ArenaVector<Function*> NeedyReachedFrom(const Component& start) {
    ArenaVector<Function*> needy;
    ++visits_;
    for (ArenaVector<uint32_t> pending = {start.stand_in}; !pending.empty();) {
      Component& component = components_[pending.back()];
      pending.pop_back();
      if (std::exchange(component.last_visit, visits_) == visits_) continue;
      needy.insert(needy.end(), component.needy.begin(), component.needy.end());
      pending.insert(pending.end(), component.next.begin(), component.next.end());
    }
    return needy;
  }

 private:
  struct Frame {
    uint32_t node;
    uint32_t lowest;         // The least order that it reaches among the open nodes.
    uint32_t open_position;  // In open_.
    std::span<const uint32_t> successors;
  };

  void Search(uint32_t root) {
    for (Enter(root); !path_.empty();) {
      Frame& frame = path_.back();
      if (frame.successors.empty()) {
        Leave();
        continue;
      }
      const uint32_t next = frame.successors.front();
      frame.successors = frame.successors.subspan(1);
      if (order_[next] == 0) {
        Enter(next);
      } else if (component_of_[next] == 0) {
        frame.lowest = std::min(frame.lowest, order_[next]);
      }
    }
  }

  void Enter(uint32_t node) {
    order_[node] = ++entered_;
    path_.push_back({node, entered_, static_cast<uint32_t>(open_.size()), graph_.Successors(node)});
    open_.push_back(node);
  }

  void Leave() {
    const Frame frame = path_.back();
    path_.pop_back();
    if (frame.lowest < order_[frame.node]) {
      path_.back().lowest = std::min(path_.back().lowest, frame.lowest);
    } else {
      Complete(std::span(open_).subspan(frame.open_position));
      open_.resize(frame.open_position);
    }
  }

  void Complete(std::span<const uint32_t> members) {
    const uint32_t number = components_.size();
    for (const uint32_t node : members) component_of_[node] = number;
    Component summary;
    ArenaVector<Function*> needy;
    ArenaVector<uint32_t> next;
    for (const uint32_t node : members) {
      for (const uint32_t successor : graph_.Successors(node)) {
        if (component_of_[successor] == number) {
          summary.recursive = true;
          continue;
        }
        const Component& callee = components_[component_of_[successor]];
        summary.most_registers = WithMoreRegisters(summary.most_registers, callee.most_registers);
        summary.stack_size = std::max(summary.stack_size, callee.stack_size);
        summary.recursive |= callee.recursive;
        if (callee.stand_in != 0) next.push_back(callee.stand_in);
      }
      Function* function = graph_.FunctionOf(node);
      if (function == nullptr) continue;
      summary.most_registers = WithMoreRegisters(summary.most_registers, function);
      summary.stack_size += function->frame_size;
      if (BequeathsAttributes(*function) || UsesKernelMemory(*function)) needy.push_back(function);
    }
    std::ranges::sort(next);
    next.erase(std::unique(next.begin(), next.end()), next.end());
    if (needy.empty() && next.size() <= 1) {
      summary.stand_in = next.empty() ? 0 : next.front();
    } else {
      summary.stand_in = number;
      summary.needy = CopySpan(needy);
      summary.next = CopySpan(next);
    }
    components_.push_back(summary);
  }

  const CallGraph& graph_;
  ArenaVector<uint32_t> order_;  // When each node was entered, or 0.
  ArenaVector<uint32_t> component_of_;
  ArenaVector<Component> components_;  // The first stands for none.
  ArenaVector<Frame> path_;
  ArenaVector<uint32_t> open_;  // Entered, and not yet in a component.
  uint32_t entered_ = 0;
  uint32_t visits_ = 0;
};

void Check(const Function& kernel, const Component& summary, Link& link) {
  Diagnostics& diagnostics = link.diagnostics;
  const Function& greediest = *summary.most_registers;
  if (greediest.registers > kernel.register_limit && &greediest != &kernel) {
    diagnostics.Error(absl::StrFormat("%s is limited to %d registers, but calls %s in %s with %d",
                                      NameKernel(kernel), kernel.register_limit,
                                      Demangle(greediest.entity->name),
                                      greediest.entity->cubin->file->name(), greediest.registers));
  }
  if (summary.recursive && link.options.device.warn_of_recursion) {
    diagnostics.Warn(NameKernel(kernel) + " may recurse, so its stack size has no bound");
  }
  if (!summary.recursive && summary.stack_size >= kUnboundedStack) {
    diagnostics.Error(NameKernel(kernel) + " needs 4 GiB of stack or more");
  }
}

}  // namespace

void SummarizeKernels(Program& program, const CallGraph& graph) {
  Arena* const results = CurrentArena();
  const UniqueArena scratch = MakeArena("call graph scratch", program.link.memory);
  ArenaScope in_scratch(scratch.get());
  Summaries summaries(graph);
  for (Kernel& kernel : program.kernels) {
    const Component& summary = summaries.Of(kernel.function->entity->node);
    Check(*kernel.function, summary, program.link);
    kernel.registers = summary.most_registers->registers;
    kernel.stack_size = summary.recursive ? kUnboundedStack : summary.stack_size;
    const ArenaVector<Function*> needy = summaries.NeedyReachedFrom(summary);
    ArenaScope in_results(results);
    kernel.needy = CopySpan(needy);
  }
}

}  // namespace coppice::toylink::cuda
