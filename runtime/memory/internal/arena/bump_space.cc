#include "runtime/memory/internal/arena/bump_space.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constinit SpinLock registry_lock;
constinit List<BumpSpace> registry;
constinit size_t ever_of_the_destroyed = 0;

}  // namespace

BumpSpace::BumpSpace(ArenaState& owner) : owner_(&owner) {
  std::lock_guard guard(registry_lock);
  registry.Push(*this);
  owner.mem_spaces.Push(link_);
}

BumpSpace::~BumpSpace() {
  {
    std::lock_guard guard(registry_lock);
    registry.Remove(*this);
    if (owner_ != nullptr) owner_->mem_spaces.Remove(link_);
    ever_of_the_destroyed += Ever();
  }
  while (pages_ != nullptr) FreeMemSpacePage(*std::exchange(pages_, pages_->next_pending));
}

void* BumpSpace::AllocateSlow(size_t size, size_t alignment) {
  if (owner_ == nullptr) Misuse("allocation from a MemSpace whose owner has been destroyed");
  this_thread.refused_by = nullptr;
  if (size > kMaxRequest || alignment > kMaxRequest || !IsPowerOfTwo(alignment)) {
    return nullptr;
  }
  const size_t rounded = RoundUp(std::max<size_t>(size, 1), 8);
  const size_t needed = rounded + (sanitizer::watching ? sanitizer::kRedZone : 0);

  Run run{cursor_.get(), static_cast<size_t>(end_ - cursor_.get())};
  if (RoundUp(Address(run.base), alignment) + needed > Address(end_)) {
    const Run current = run;
    run = TakeTail(needed + std::max<size_t>(alignment, 8) - 8);
    if (run.base == nullptr) run = TakePage(needed, alignment);
    if (run.base == nullptr) return nullptr;
    FileTail(current);
  }
  char* block = AlignUp(run.base, alignment);
  FileTail({run.base, static_cast<size_t>(block - run.base)});
  run = {block + needed, static_cast<size_t>(run.base + run.size - block) - needed};
  if (sanitizer::watching) {  // Every block has to come this way.
    FileTail(std::exchange(run, {}));
    sanitizer::Mark(block, size, sanitizer::Access::kUninitialized);
  }
  SetRun(run, rounded);
  return block;
}

void BumpSpace::SetRun(Run run, size_t handed_out) {
  ever_less_cursor_.set(Ever() + handed_out - Address(run.base));
  cursor_.set(run.base);
  end_ = run.base + run.size;
}

void BumpSpace::FileTail(Run run) {
  if (run.size == 0) return;
  auto* tail = reinterpret_cast<Tail*>(run.base);
  const size_t header = std::min(run.size, sizeof(Tail));
  sanitizer::Allow(tail, header);
  if (run.size / 8 < kTailClasses) {
    tail->next = std::exchange(tails_[run.size / 8], tail);
  } else {
    *tail = {std::exchange(overflow_, tail), run.size};
    longest_overflow_ = std::max(longest_overflow_, run.size);
  }
  sanitizer::Forbid(tail, header);
}

BumpSpace::Run BumpSpace::TakeTail(size_t size) {
  const auto read = [](const Tail* tail, size_t bytes) {
    sanitizer::Allow(tail, bytes);
    const Tail copy{tail->next, bytes == sizeof(Tail) ? tail->size : 0};
    sanitizer::Forbid(tail, bytes);
    return copy;
  };
  for (size_t c = size / 8; c < kTailClasses; ++c) {
    if (Tail* tail = tails_[c]) {
      tails_[c] = read(tail, sizeof(void*)).next;
      return {reinterpret_cast<char*>(tail), 8 * c};
    }
  }
  if (size > longest_overflow_) return {};
  size_t longest = 0;
  for (Tail *tail = overflow_, *previous = nullptr; tail != nullptr;) {
    const Tail found = read(tail, sizeof(Tail));
    if (found.size < size) {
      longest = std::max(longest, found.size);
      previous = std::exchange(tail, found.next);
      continue;
    }
    if (previous == nullptr) {
      overflow_ = found.next;
    } else {
      sanitizer::Allow(previous, sizeof(Tail));
      previous->next = found.next;
      sanitizer::Forbid(previous, sizeof(Tail));
    }
    return {reinterpret_cast<char*>(tail), found.size};
  }
  longest_overflow_ = longest;
  return {};
}

BumpSpace::Run BumpSpace::TakePage(size_t size, size_t alignment) {
  size = std::max(size, kPageSize);
  Page* page = AllocateMemSpacePage(*owner_, size, alignment);
  if (page == nullptr) return {};
  page->next_pending = std::exchange(pages_, page);
  held_ += size;
  peak_ = std::max(peak_, held_);
  // A request of a page or more takes all but the end.
  const size_t taken = size == kPageSize ? 0 : size - kUnit;
  sanitizer::Forbid(page->base + taken, page->bytes() - taken);
  return {page->base, size};
}

void BumpSpace::Clear() {
  SetRun({}, 0);
  ever_at_last_clear_ = Ever();
  pages_ = nullptr;
  held_ = 0;
  tails_ = {};
  overflow_ = nullptr;
}

void BumpSpace::Rehome(ArenaState& arena, ArenaState* heir) {
  std::lock_guard guard(registry_lock);
  for (MemSpaceLink& link : std::exchange(arena.mem_spaces, {})) {
    if (heir == nullptr || heir == &arena) link.space->Clear();  // The arena releases the pages.
    link.space->owner_ = heir;
    if (heir != nullptr) heir->mem_spaces.Push(link);
  }
}

size_t BumpSpace::EverAllocated() {
  std::lock_guard guard(registry_lock);
  size_t bytes = ever_of_the_destroyed;
  for (const BumpSpace& space : registry) bytes += space.Ever();
  return bytes;
}

SpinLock& BumpSpaceRegistryLock() { return registry_lock; }

}  // namespace coppice::internal
