#include "runtime/memory/internal/arena/bump_space.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/base/list.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/profile/sample_table.h"
#include "runtime/memory/internal/slots/thread_slot.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constinit SpinLock registry_lock;
constinit List<BumpSpace> registry;
constinit size_t ever_of_the_destroyed = 0;
constinit uint64_t spaces_made = 0;

// An allocation takes a tail or a page, files up to three tails, and exposes its block.
constexpr size_t kMaxEventsPerBlock = 5;

// Tails are forbidden to the program, so a sanitizer has to be told of each access to one.
template <typename T>
T Peek(const T& field) {
  sanitizer::Allow(&field, sizeof(size_t));
  const T value = field;
  sanitizer::Forbid(&field, sizeof(size_t));
  return value;
}
template <typename T>
void Poke(T& field, T value) {
  sanitizer::Allow(&field, sizeof(size_t));
  field = value;
  sanitizer::Forbid(&field, sizeof(size_t));
}

[[noreturn, gnu::cold]] void ReportStaleMark(const ArenaState* owner) {
  Misuse("rewind to a stale mark: it is another MemSpace's, or a rewind or reset has passed it",
         owner);
}

}  // namespace

BumpSpace::BumpSpace(ArenaState& owner) : owner_(&owner) {
  // libc puts a thread's own record above its stack and its thread-locals.
  const void* thread = __builtin_thread_pointer();
  if (Address(__builtin_frame_address(0)) < Address(this) && Address(this) < Address(thread)) {
    on_stack_of_ = thread;
  }
  std::lock_guard guard(registry_lock);
  generation_ = ++spaces_made << 32;
  registry.Push(*this);
  owner.mem_spaces.Push(link_);
}

BumpSpace::~BumpSpace() {
  {
    std::lock_guard guard(registry_lock);
    Unlist();
  }
  ReleaseMemory();
}

void BumpSpace::Unlist() {
  if (!std::exchange(listed_, false)) return;
  registry.Remove(*this);
  if (owner_ != nullptr) owner_->mem_spaces.Remove(link_);
  ever_of_the_destroyed += Ever();
}

void BumpSpace::ForgetThoseOfVanishedThreads() {
  for (BumpSpace& space : registry) {
    const void* thread = space.on_stack_of_;
    if (thread != nullptr && thread != __builtin_thread_pointer()) space.Unlist();
  }
}

void* BumpSpace::AllocateSlow(size_t size, size_t alignment) {
  if (owner_ == nullptr) Misuse("allocation from a MemSpace whose owner has been destroyed");
  this_thread.refused_by = nullptr;
  if (size > kMaxRequest || alignment > kMaxRequest || !IsPowerOfTwo(alignment)) {
    return nullptr;
  }
  if (marked_ && !journal_.Reserve(*owner_, kMaxEventsPerBlock)) return nullptr;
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
    Note(Event::kExposedBlock, {block, size});
  }
  if (rounded > BytesBeforeSample()) Sample(block, size, rounded);
  SetRun(run, rounded);
  return block;
}

void BumpSpace::SetRun(Run run, size_t handed_out) {
  ever_less_cursor_.set(Ever() + handed_out - Address(run.base));
  cursor_.set(run.base);
  end_ = run.base + run.size;
  limit_ = run.base + std::min(run.size, BytesBeforeSample());
}

size_t BumpSpace::BytesBeforeSample() {
  const uint32_t epoch = sampling_epoch.get();
  if (epoch == 0) return SIZE_MAX;
  if (std::exchange(sample_epoch_, epoch) != epoch) {
    ever_at_sample_ = Ever() + NextSampleInterval() - 1;
  }
  return ever_at_sample_ - Ever();
}

void BumpSpace::Sample(char* block, size_t size, size_t rounded) {
  sample_epoch_ = 0;  // The next interval begins after this block.
  if (!journal_.Reserve(*owner_, 1)) return;
  journal_.Push({Event::kSampledBlock, in_use(), Ever(), block, size, nullptr});
  ReportSampleAllocated(*owner_, block, size, rounded);
}

void BumpSpace::FileTail(Run run) {
  // Once there is a journal, filing and taking a short tail would use more memory than it saves.
  if (run.size == 0 || (marked_ && run.size <= 2 * sizeof(BumpJournal::Entry))) return;
  LinkTail(run, nullptr);
  Note(Event::kFiledTail, run);
}

BumpSpace::Run BumpSpace::TakeTail(size_t size) {
  const auto take = [this](Tail* tail, size_t bytes, Tail* previous) {
    const Run run{reinterpret_cast<char*>(tail), bytes};
    UnlinkTail(run, previous);
    Note(Event::kTookTail, run, previous);
    return run;
  };
  for (size_t c = size / 8; c < kTailClasses; ++c) {
    if (tails_[c] != nullptr) return take(tails_[c], 8 * c, nullptr);
  }
  if (size > longest_overflow_) return {};
  size_t longest = 0;
  for (Tail *tail = overflow_, *previous = nullptr; tail != nullptr;) {
    const size_t bytes = Peek(tail->size);
    if (bytes >= size) return take(tail, bytes, previous);
    longest = std::max(longest, bytes);
    previous = std::exchange(tail, Peek(tail->next));
  }
  longest_overflow_ = longest;
  return {};
}

void BumpSpace::LinkTail(Run run, Tail* previous) {
  auto* tail = reinterpret_cast<Tail*>(run.base);
  if (previous == nullptr) {
    Poke(tail->next, std::exchange(ListFor(run.size), tail));
  } else {
    Poke(tail->next, Peek(previous->next));
    Poke(previous->next, tail);
  }
  if (run.size / 8 >= kTailClasses) {
    Poke(tail->size, run.size);
    longest_overflow_ = std::max(longest_overflow_, run.size);
  }
}

void BumpSpace::UnlinkTail(Run run, Tail* previous) {
  Tail* following = Peek(reinterpret_cast<Tail*>(run.base)->next);
  if (previous == nullptr) {
    ListFor(run.size) = following;
  } else {
    Poke(previous->next, following);
  }
}

BumpSpace::Run BumpSpace::TakePage(size_t size, size_t alignment) {
  size = std::max(size, kPageSize);
  Page* page = spare_page_;
  if (page != nullptr && size == kPageSize && Address(page->base) % alignment == 0) {
    spare_page_ = nullptr;
  } else {
    ReleaseSparePage();  // It must not be what makes a limit refuse.
    page = AllocateMemSpacePage(*owner_, size, alignment);
    if (page == nullptr) return {};
    held_.add(size);
    peak_.set(std::max(peak(), held()));
    // A request of a page or more takes all but the end.
    const size_t taken = size == kPageSize ? 0 : size - kUnit;
    sanitizer::Forbid(page->base + taken, page->bytes() - taken);
  }
  page->next_pending = std::exchange(pages_, page);
  Note(Event::kTookPage, {page->base, size});
  return {page->base, size};
}

void BumpSpace::Note(Event event, Run run, Tail* previous_tail) {
  if (marked_) journal_.Push({event, in_use(), Ever(), run.base, run.size, previous_tail});
}

void BumpSpace::Rewind(const Position& mark) {
  if (mark.generation != generation_ || mark.in_use > in_use()) ReportStaleMark(owner_);
  bool passes_a_mark = highest_mark_ > mark.in_use;
  const BumpJournal::Entry* entry = nullptr;
  while ((entry = journal_.newest()) != nullptr && entry->in_use >= mark.in_use) {
    passes_a_mark |= entry->event == Event::kRewound;  // This rewind's entry will replace it.
    Undo(*entry);
    journal_.Pop();
  }
  // An entry below the mark, yet no older than it, shows that a rewind has been down there since.
  if (entry != nullptr && entry->ever >= mark.ever) ReportStaleMark(owner_);

  SetRun({mark.cursor, static_cast<size_t>(mark.end - mark.cursor)}, 0);
  taken_back_.set(Ever() - mark.in_use);
  highest_mark_ = mark.in_use;
  // A rewind may be how a program recovers from a limit, so it goes without the entry if it must.
  if (passes_a_mark && journal_.Reserve(*owner_, 1)) Note(Event::kRewound, {});
}

// Entries are undone newest first, so each finds the lists as it left them.
void BumpSpace::Undo(const BumpJournal::Entry& entry) {
  const Run run{entry.base, entry.size};
  switch (entry.event) {
    case Event::kFiledTail:
      return UnlinkTail(run, nullptr);
    case Event::kTookTail:
      return LinkTail(run, static_cast<Tail*>(entry.previous_tail));
    case Event::kTookPage: {
      Page* page = std::exchange(pages_, pages_->next_pending);
      if (page->bytes() == kPageSize) {
        ReleaseSparePage();
        spare_page_ = page;
      } else {
        held_.set(held() - run.size);
        FreeMemSpacePage(*page);
      }
      return;
    }
    case Event::kExposedBlock:
      // The rest of a longer block is about to be unmapped.
      return sanitizer::Forbid(run.base, std::min(run.size, kMaxPooled));
    case Event::kSampledBlock:
      return ReportSampleFreed(run.base);
    case Event::kRewound:
      return;
  }
}

void BumpSpace::Reset() {
  ReleaseMemory();
  Clear();
}

void BumpSpace::ReleaseSparePage() {
  if (spare_page_ == nullptr) return;
  held_.set(held() - kPageSize);
  FreeMemSpacePage(*std::exchange(spare_page_, nullptr));
}

void BumpSpace::ReleaseMemory() {
  for (const auto* entry = journal_.newest(); entry != nullptr; entry = entry->older) {
    if (entry->event == Event::kSampledBlock) ReportSampleFreed(entry->base);
  }
  journal_.Release();
  ReleaseSparePage();
  while (pages_ != nullptr) FreeMemSpacePage(*std::exchange(pages_, pages_->next_pending));
}

void BumpSpace::Clear() {
  SetRun({}, 0);
  taken_back_.set(Ever());
  pages_ = nullptr;
  spare_page_ = nullptr;
  held_.set(0);
  ++generation_;
  marked_ = false;
  highest_mark_ = 0;
  journal_ = {};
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

const List<BumpSpace>& BumpSpace::All() { return registry; }

SpinLock& BumpSpaceRegistryLock() { return registry_lock; }

}  // namespace coppice::internal
