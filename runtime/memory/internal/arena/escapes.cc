#include "runtime/memory/internal/arena/escapes.h"

#include <algorithm>
#include <array>
#include <tuple>
#include <utility>

#include "runtime/internal/fnv.h"
#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/checks/checked_heap.h"
#include "runtime/memory/internal/pages/page_map.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

using Entry = EscapeList::Entry;
using Place = EscapeList::Place;

constexpr size_t kWord = sizeof(void*);

// The words may be uninitialized, or changing on another thread. No sanitizer is to mind that.
__attribute__((noinline, no_sanitize("address", "thread"))) void CopyWords(const char* from,
                                                                           const char** to,
                                                                           size_t count) {
  const auto* words = reinterpret_cast<const char* const volatile*>(from);
  for (size_t i = 0; i < count; ++i) to[i] = words[i];
  sanitizer::Allow(to, count * kWord);
}

// Safe for any value.
Page* PageAt(const char* address) {
  return Address(address) >> 48 == 0 ? PageOf(address) : nullptr;
}

// A block of no bytes can still be pointed to.
bool Contains(const char* block, size_t size, const void* address) {
  return Address(address) - Address(block) < std::max<size_t>(size, 1);
}

bool IsStillHeld(const Entry& entry) {
  Page* page = PageAt(entry.holder.block);
  if (page == nullptr || page->kind != PageKind::kChecked) return false;
  auto& checked = static_cast<CheckedPage&>(*page);
  const size_t index = checked.IndexOf(entry.holder.block);
  if (index >= checked.blocks || checked.BlockAt(index) != entry.holder.block ||
      !checked.IsLive(index) || checked.SizeAt(index) != entry.holder.size) {
    return false;
  }
  const char* value = nullptr;
  CopyWords(entry.holder.address, &value, 1);
  return value == entry.target.address;
}

auto GroupKey(const Entry& entry) {
  return std::tuple(entry.holder.path.hash, entry.target.path.hash,
                    Address(entry.holder.allocated_by), Address(entry.target.allocated_by),
                    entry.target.in_mem_space);
}

void AddPlace(const Place& place, Message& message) {
  message.Add("%p: offset %td in %s %p of size %zu\n", static_cast<const void*>(place.address),
              place.address - place.block, place.in_mem_space ? "MemSpace page" : "block",
              static_cast<const void*>(place.block), place.size);
}

void WriteStack(const char* heading, const Stack* stack,
                absl::FunctionRef<void(std::string_view)> write) {
  if (stack == nullptr) return;
  write(heading);
  ForEachFrame(*stack, [&](void* frame, const char* name) {
    write(Message().Add("    %p %s\n", frame, name).text());
  });
}

}  // namespace

bool EscapeList::Find(ArenaState& top, IsDoomed is_doomed) {
  InitializeProcess();
  const WorldLock lock;
  WalkTree(top, [&](ArenaState& arena, size_t /*depth*/) { subtree_.Push(&arena); });
  std::ranges::sort(subtree_);
  ScanHolders([&](const ArenaState& arena) { return &arena == &top || is_doomed(arena); });
  if (!entries_.empty()) KeepLiveTargets();
  return !subtree_.failed() && !entries_.failed() && !paths_.failed();
}

void EscapeList::ScanHolders(IsDoomed is_doomed) {
  size_t skipped_from = SIZE_MAX;  // The depth of the subtree that the walk is passing over.
  WalkTree(root_arena, [&](ArenaState& arena, size_t depth) {
    if (depth > skipped_from) return;
    skipped_from = is_doomed(arena) ? depth : SIZE_MAX;
    if (skipped_from == depth) return;
    ForEachShard(arena, [&](Shard& shard) {
      if (shard.heaps[kDebugHeap] == nullptr) return;
      static_cast<CheckedHeap*>(shard.heaps[kDebugHeap])->ForEachPage([&](CheckedPage& page) {
        for (size_t index = 0; index < page.blocks; ++index) {
          if (page.IsLive(index)) ScanBlock(page, index);
        }
      });
    });
  });
}

void EscapeList::ScanBlock(CheckedPage& page, size_t index) {
  const char* block = page.BlockAt(index);
  const size_t size = page.SizeAt(index);
  std::array<const char*, 256> words;
  for (size_t done = 0; done < size / kWord; done += words.size()) {
    const size_t count = std::min(words.size(), size / kWord - done);
    CopyWords(block + done * kWord, words.data(), count);
    for (size_t i = 0; i < count; ++i) {
      const Page* target_page = PageAt(words[i]);
      if (target_page == nullptr || target_page->heap == page.heap ||
          !IsInSubtree(&target_page->heap->arena())) {
        continue;
      }
      const ArenaState& arena = page.heap->arena();
      Entry entry{};
      entry.holder = {block + (done + i) * kWord,
                      block,
                      size,
                      page.AllocatedBy(index),
                      &arena,
                      PathOf(arena),
                      false};
      entry.target.address = words[i];
      entries_.Push(entry);
    }
  }
}

// Afterwards each page of the subtree knows all of its free blocks.
void EscapeList::ReturnFreedBlocks() {
  PauseAll();
  DrainAll();
  for (ArenaState* arena : subtree_) {
    ForEachShard(*arena,
                 [](Shard& shard) { ForEachHeap(shard, [](Heap& heap) { heap.FlushCaches(); }); });
  }
}

void EscapeList::KeepLiveTargets() {
  // A MemSpace forgets its pages when their arena ends, so its own pointers to them never dangle.
  const auto by_holder = [](const Entry& entry) { return Address(entry.holder.address); };
  std::ranges::sort(entries_, {}, by_holder);
  for (const BumpSpace& space : BumpSpace::All()) {
    for (Entry* entry = std::ranges::lower_bound(entries_, Address(&space), {}, by_holder);
         entry != entries_.end() && by_holder(*entry) < Address(&space + 1); ++entry) {
      entry->target.address = nullptr;
    }
  }

  ReturnFreedBlocks();
  const auto by_target = [](const Entry& entry) { return Address(entry.target.address); };
  std::ranges::sort(entries_, {}, by_target);
  for (Entry* first = entries_.begin(); first != entries_.end();) {
    Page* page = PageAt(first->target.address);
    const std::span in_page(first, std::find_if(first, entries_.end(), [&](const Entry& entry) {
                              return PageAt(entry.target.address) != page;
                            }));
    first += in_page.size();
    if (page == nullptr) continue;
    const ArenaState& arena = page->heap->arena();
    page->heap->ForEachLiveBlock(*page, [&](const char* block, size_t size, const Stack* stack) {
      for (auto entry = std::ranges::lower_bound(in_page, Address(block), {}, by_target);
           entry != in_page.end() && Contains(block, size, entry->target.address); ++entry) {
        entry->target = {entry->target.address,
                         block,
                         size,
                         stack,
                         &arena,
                         PathOf(arena),
                         page->kind == PageKind::kMemSpace};
      }
    });
  }
  entries_.EraseIf([](const Entry& entry) { return entry.target.block == nullptr; });
}

bool EscapeList::IsInSubtree(const ArenaState* arena) const {
  return std::binary_search(subtree_.begin(), subtree_.end(), arena, std::less<const void*>());
}

EscapeList::Path EscapeList::PathOf(const ArenaState& arena) {
  if (std::exchange(last_arena_, &arena) != &arena) {
    Message message;
    const std::string_view text = message.AddPath(arena).text();
    last_path_ = {paths_.size(), Fnv1a(text)};
    paths_.Append(text);
    paths_.Push('\0');
  }
  return last_path_;
}

void EscapeList::DropMended() {
  const WorldLock lock;
  entries_.EraseIf([](const Entry& entry) { return !IsStillHeld(entry); });
}

void EscapeList::DropHeldBeside(const void* address) {
  entries_.EraseIf(
      [&](const Entry& entry) { return Contains(entry.holder.block, entry.holder.size, address); });
}

void EscapeList::ForEachGroup(absl::FunctionRef<void(Group)> visit) {
  std::ranges::sort(entries_, {}, [](const Entry& entry) {
    return std::pair(GroupKey(entry), Address(entry.holder.address));
  });
  const auto for_each_run = [&](auto visit_run) {
    for (Entry* first = entries_.begin(); first != entries_.end();) {
      Entry* last = std::find_if(first, entries_.end(), [&](const Entry& entry) {
        return GroupKey(entry) != GroupKey(*first);
      });
      visit_run(Group(std::exchange(first, last), last));
    }
  };
  MappedVector<Group> groups;
  for_each_run([&](Group group) { groups.Push(group); });
  if (groups.failed()) return for_each_run(visit);  // Better in any order than not at all.
  std::ranges::sort(groups, [](Group a, Group b) {
    return a.size() != b.size() ? a.size() > b.size() : a.data() < b.data();
  });
  std::ranges::for_each(groups, visit);
}

void EscapeList::Describe(Group group, absl::FunctionRef<void(std::string_view)> write) const {
  const auto& [holder, target] = group.front();
  const bool several = group.size() > 1;
  Message heading;
  heading.Add("coppice: escape: %zu pointer%s in arena ", group.size(), several ? "s" : "");
  write(heading.text());
  write(paths_.begin() + holder.path.offset);
  write(several ? " point into arena " : " points into arena ");
  write(paths_.begin() + target.path.offset);
  Message message;
  AddPlace(holder, message.Add("\n  %s is at ", several ? "the first" : "it"));
  AddPlace(target, message.Add("  and points to "));
  write(message.text());
  WriteStack("  holder allocated by:\n", holder.allocated_by, write);
  WriteStack("  target allocated by:\n", target.allocated_by, write);
}

}  // namespace coppice::internal
