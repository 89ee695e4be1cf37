#include "runtime/memory/internal/checks/stack_depot.h"

#include <algorithm>
#include <bit>
#include <memory>

#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/stacks/symbols.h"
#include "runtime/memory/internal/stacks/walk.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constexpr int kRootBits = 12;

// Release and acquire: a record is complete before it is seen.
constinit std::array<std::atomic<Stack*>, size_t{1} << kRootBits> roots{};
constinit SpinLock sample_table_lock;

const Stack* Intern(std::span<const Frame> frames) {
  uint64_t hash = 0;
  for (const Frame frame : frames) hash = (std::rotl(hash, 23) ^ frame.bits()) * 0x9e3779b97f4a7c15;
  const size_t bytes = sizeof(Stack) + frames.size_bytes();
  std::atomic<Stack*>* link = &roots[hash >> (64 - kRootBits)];
  for (uint64_t path = hash << kRootBits;; path <<= 2) {
    Stack* known = link->load(std::memory_order_acquire);
    if (known == nullptr) {
      void* memory = TakeMetadata(bytes);
      if (memory == nullptr) return nullptr;
      auto* added = new (memory) Stack{hash, frames.size()};
      std::uninitialized_copy(frames.begin(), frames.end(), reinterpret_cast<Frame*>(added + 1));
      if (link->compare_exchange_strong(known, added, std::memory_order_acq_rel)) return added;
      GiveMetadata(memory, bytes);
    }
    if (known->hash == hash && std::ranges::equal(known->frames(), frames)) return known;
    link = &known->branches[path >> 62];
  }
}

}  // namespace

const Stack* CaptureStack(size_t depth) {
  // Where the walk is the C++ library's, it may call malloc.
  if (this_thread.capturing_stack) return nullptr;
  this_thread.capturing_stack = true;
  std::array<Frame, kMaxStackDepth> frames;
  depth = WalkStack(std::span(frames).first(depth));
  this_thread.capturing_stack = false;
  return Intern(std::span(frames).first(depth));
}

void ForEachFrame(const Stack& stack, absl::FunctionRef<void(void*, const char*)> visit) {
  for (const Frame frame : OutsideTheRuntime(stack.frames())) {
    visit(reinterpret_cast<void*>(frame.address()), NameOf(frame).data());
  }
}

void PrintStack(const char* heading, const Stack* stack) {
  if (stack == nullptr) return;
  Message message;
  message.Add("%s:\n", heading).Print();
  ForEachFrame(*stack, [&](void* frame, const char* name) {
    message.Add("    %p %s\n", frame, name).Print();
  });
}

SpinLock& SampleTableLock() { return sample_table_lock; }

}  // namespace coppice::internal
