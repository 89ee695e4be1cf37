#include "runtime/memory/internal/checks/stack_depot.h"

#include <unwind.h>

#include <algorithm>
#include <mutex>
#include <string_view>

#include "runtime/memory/internal/checks/symbolize.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constexpr int kBucketBits = 14;

constinit SpinLock lock;
constinit std::array<const Stack*, size_t{1} << kBucketBits> buckets{};

struct Walk {
  Stack stack{};
  size_t depth = 0;
};

_Unwind_Reason_Code AddFrame(_Unwind_Context* context, void* argument) {
  Walk& walk = *static_cast<Walk*>(argument);
  const uintptr_t address = _Unwind_GetIP(context);
  walk.stack.frames[walk.depth++] = reinterpret_cast<void*>(address);
  walk.stack.hash = (walk.stack.hash ^ address) * 0x9e3779b97f4a7c15;
  return walk.depth < walk.stack.frames.size() ? _URC_NO_REASON : _URC_END_OF_STACK;
}

const Stack* Intern(const Stack& stack) {
  std::lock_guard guard(lock);
  const Stack*& bucket = buckets[stack.hash >> (64 - kBucketBits)];
  for (const Stack* known = bucket; known != nullptr; known = known->next_in_bucket) {
    if (known->frames == stack.frames) return known;
  }
  void* memory = TakeMetadata(sizeof(Stack));
  if (memory == nullptr) return nullptr;
  return bucket = new (memory) Stack{stack.frames, stack.hash, bucket};
}

}  // namespace

const Stack* CaptureStack() {
  // The unwinder, unlike abseil's walker, needs no frame pointers. It may call malloc.
  if (this_thread.capturing_stack) return nullptr;
  this_thread.capturing_stack = true;
  Walk walk;
  _Unwind_Backtrace(AddFrame, &walk);
  this_thread.capturing_stack = false;
  return Intern(walk.stack);
}

void ForEachFrame(const Stack& stack, absl::FunctionRef<void(void*, const char*)> visit) {
  bool outside = false;
  for (void* frame : stack.frames) {
    if (frame == nullptr) break;
    std::array<char, 256> buffer;
    // A return address may be past the end of a function that never returns.
    const char* name = Symbolize(static_cast<char*>(frame) - 1, buffer) ? buffer.data() : "?";
    outside = outside || !std::string_view(name).starts_with("coppice::internal::");
    if (outside) visit(frame, name);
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

SpinLock& SymbolizerLock() {
  static constinit SpinLock symbolizer_lock;
  return symbolizer_lock;
}

SpinLock& StackDepotLock() { return lock; }

}  // namespace coppice::internal
