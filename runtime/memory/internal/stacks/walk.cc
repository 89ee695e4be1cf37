#include "runtime/memory/internal/stacks/walk.h"

#include <unwind.h>

#include <bit>
#include <optional>

#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/stacks/unwind_tables.h"

namespace coppice::internal {

#if defined(__x86_64__)

namespace {

// A caller's frame that seems further away than this comes from a register that was not saved.
constexpr size_t kLargestFrame = 1024 * kMiB;

struct Registers {
  uintptr_t return_address;
  uintptr_t stack;
  uintptr_t frame;
};

[[gnu::no_sanitize_address]] uintptr_t Load(uintptr_t address) {
  return *reinterpret_cast<const uintptr_t*>(address);
}

bool IsNearby(uintptr_t address, const Registers& now) {
  return address - now.stack < kLargestFrame && address % 8 == 0;
}

// The rule of nearly every call, in 32 bits. The return address is just below the CFA.
struct ShortRule {
  uint32_t from_frame_pointer : 1 = 0;
  uint32_t cfa_words : 23 = 0;           // 0 ends the walk.
  uint32_t frame_pointer_words : 8 = 0;  // Below the CFA; 0 if the register is unchanged.
};

std::optional<ShortRule> Shorten(const UnwindRule& rule) {
  if (rule.cfa.base == Place::kUnknown || rule.return_address.base == Place::kUnknown) {
    return ShortRule{};
  }
  ShortRule brief;
  brief.from_frame_pointer = rule.cfa.base == Place::kFramePointer;
  brief.cfa_words = rule.cfa.offset / 8;
  brief.frame_pointer_words = -rule.frame_pointer.offset / 8;
  const Place saved{brief.frame_pointer_words != 0 ? Place::kCfa : Place::kUnchanged,
                    int64_t{-8} * brief.frame_pointer_words};
  const bool fits = !rule.cfa_is_stored && !rule.is_signal_frame &&
                    rule.cfa.offset == int64_t{8} * brief.cfa_words &&
                    rule.return_address == Place{Place::kCfa, -8} && rule.frame_pointer == saved;
  return fits ? std::optional(brief) : std::nullopt;
}

// Each of these steps to the caller's registers, or returns false.

bool Follow(ShortRule rule, Registers& now) {
  const uintptr_t cfa =
      (rule.from_frame_pointer ? now.frame : now.stack) + size_t{8} * rule.cfa_words;
  if (rule.cfa_words == 0 || !IsNearby(cfa - 8, now)) return false;
  if (rule.frame_pointer_words != 0) now.frame = Load(cfa - size_t{8} * rule.frame_pointer_words);
  now.return_address = Load(cfa - 8);
  now.stack = cfa;
  return true;
}

bool Follow(const UnwindRule& rule, Registers& now) {
  uintptr_t cfa = 0;
  const auto at = [&](Place place) -> uintptr_t {
    if (place.base == Place::kCfa) return cfa + place.offset;
    if (place.base == Place::kStackPointer) return now.stack + place.offset;
    return place.base == Place::kFramePointer ? now.frame + place.offset : 0;
  };
  cfa = at(rule.cfa);
  if (!IsNearby(cfa, now)) return false;
  if (rule.cfa_is_stored) cfa = Load(cfa);
  if (!IsNearby(at(rule.return_address), now)) return false;
  uintptr_t frame = rule.frame_pointer.base == Place::kUnchanged ? now.frame : 0;
  if (IsNearby(at(rule.frame_pointer), now)) frame = Load(at(rule.frame_pointer));
  // An interrupted instruction is given as if it were a call of one byte.
  now = {Load(at(rule.return_address)) + (rule.is_signal_frame ? 1 : 0), cfa, frame};
  return true;
}

// Relaxed: an entry holds both its key and its rule.
struct CachedRule {
  uint32_t offset;  // Of the return address in its module, which is never 0.
  ShortRule rule;
};

[[gnu::noinline]] bool StepByTables(const Module& module, std::atomic<uint64_t>* entry,
                                    Registers& now) {
  const UnwindRule rule = FindUnwindRule(module, now.return_address - 1);
  const std::optional<ShortRule> brief = Shorten(rule);
  if (!brief) return Follow(rule, now);
  if (entry != nullptr) {
    const CachedRule cached{static_cast<uint32_t>(now.return_address - module.start), *brief};
    entry->store(std::bit_cast<uint64_t>(cached), std::memory_order_relaxed);
  }
  return Follow(*brief, now);
}

bool Step(const Module& module, Registers& now) {
  const uintptr_t offset = now.return_address - module.start;
  std::atomic<uint64_t>* entry = nullptr;
  if (!module.rules.empty() && offset <= UINT32_MAX) {
    entry = &module.rules[(offset ^ offset >> 11) & (module.rules.size() - 1)];
    const auto cached = std::bit_cast<CachedRule>(entry->load(std::memory_order_relaxed));
    if (cached.offset == offset) return Follow(cached.rule, now);
  }
  Registers caller = now;  // A copy, so that `now` can stay in registers.
  const bool found = StepByTables(module, entry, caller);
  now = caller;
  return found;
}

}  // namespace

[[gnu::noinline]] size_t WalkStack(std::span<Frame> frames) {
  // Asking for the frame's address makes this function keep a frame pointer.
  const uintptr_t frame = Address(__builtin_frame_address(0));
  Registers now{Address(__builtin_return_address(0)), frame + 16, Load(frame)};
  const Module* module = nullptr;
  size_t depth = 0;
  while (depth < frames.size() && now.return_address != 0) {
    const uintptr_t call = now.return_address - 1;
    if (module == nullptr || !module->Contains(call)) module = ModuleAt(call);
    frames[depth++] = Frame(now.return_address, module);
    if (module == nullptr || !Step(*module, now)) break;
  }
  return depth;
}

#else

size_t WalkStack(std::span<Frame> frames) {
  std::span<Frame> rest = frames;
  const auto add = [](_Unwind_Context* context, void* argument) {
    std::span<Frame>& room = *static_cast<std::span<Frame>*>(argument);
    const uintptr_t address = _Unwind_GetIP(context);
    if (room.empty() || address == 0) return _URC_END_OF_STACK;
    room.front() = Frame(address, ModuleAt(address - 1));
    room = room.subspan(1);
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(add, &rest);
  return frames.size() - rest.size();
}

#endif

}  // namespace coppice::internal
