#include "tools/toylink/base/demangle.h"

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <type_traits>
#include <utility>

#include "llvm/Demangle/Demangle.h"
#include "llvm/Demangle/ItaniumDemangle.h"
#include "llvm/Support/Allocator.h"

namespace coppice::toylink {
namespace {

namespace itanium = llvm::itanium_demangle;

constexpr size_t kMaxNameSize = 4096;  // Also bounds the parser's recursion.
constexpr int kMaxPrintedNodes = 4096;
constexpr size_t kMaxRustText = size_t{1} << 20;

bool demangling = true;

class NodeAllocator {
 public:
  void reset() {}

  template <class T, class... Args>
  T* makeNode(Args&&... args) {
    return new (memory_.Allocate<T>()) T(std::forward<Args>(args)...);
  }

  void* allocateNodeArray(size_t count) { return memory_.Allocate<void*>(count); }

 private:
  llvm::BumpPtrAllocator memory_;
};

// Back references let a short name stand for an exponentially long one. This walks the tree as
// printing would, until its budget is spent.
struct NodeCounter {
  template <class T>
  void Count(const T& field) {
    if constexpr (std::is_same_v<T, itanium::NodeArray>) {
      for (const itanium::Node* element : field) Count(element);
    } else if constexpr (std::is_convertible_v<T, const itanium::Node*>) {
      if (field != nullptr && --budget > 0)
        field->visit([this](const auto* node) { this->Enter(node); });
    }
  }

  template <class Node>
  void Enter(const Node* node) {
    node->match([this](const auto&... fields) { (this->Count(fields), ...); });
  }

  void Enter(const itanium::ForwardTemplateReference* node) { Count(node->Ref); }

  int budget = kMaxPrintedNodes;
};

// In a Rust name, a back reference (B) can double the text, and a binder (G) can add as many
// lifetimes as the name has bytes.
bool IsSafeRustName(std::string_view name) {
  const size_t doublings = std::min<size_t>(std::ranges::count(name, 'B'), 32);
  return name.size() * (1 + std::ranges::count(name, 'G')) <= kMaxRustText >> doublings;
}

bool IsSafeToPrint(std::string_view name) {
  if (name.starts_with("_R")) return IsSafeRustName(name);
  if (!name.starts_with("_Z")) return false;
  itanium::ManglingParser<NodeAllocator> parser(name.data(), name.data() + name.size());
  const itanium::Node* root = parser.parse();
  NodeCounter counter;
  counter.Count(root);
  return root != nullptr && counter.budget > 0;
}

}  // namespace

void SetDemangling(bool enabled) { demangling = enabled; }

std::string Demangle(std::string_view name) {
  if (name.size() > kMaxNameSize) return std::string(name.substr(0, kMaxNameSize)) + "...";
  if (!demangling || !IsSafeToPrint(name)) return std::string(name);
  return llvm::demangle(std::string(name));
}

}  // namespace coppice::toylink
