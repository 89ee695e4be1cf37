#include "runtime/memory/internal/arena/current_arena.h"

#include <mutex>
#include <new>
#include <utility>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/pages/metadata_pool.h"

namespace coppice::internal {
namespace {

// Relaxed: only the arena's end reads it, which the program orders after this.
void NoteCurrentOn(ArenaState& arena, SlotId slot) {
  SlotId seen = arena.current_on.load(std::memory_order_relaxed);
  if (seen == slot || seen == kManySlots) return;
  if (seen != 0 ||
      !arena.current_on.compare_exchange_strong(seen, slot, std::memory_order_relaxed)) {
    arena.current_on.store(kManySlots, std::memory_order_relaxed);
  }
}

void SetSharedCurrent(ThreadSlot& slot, ArenaState& arena) {
  SavedArena*& current = this_thread.current;
  if (current != nullptr) {
    slot.scopes.Remove(*current);
    GiveMetadata(std::exchange(current, nullptr), sizeof(SavedArena));
  }
  if (&arena == &root_arena) return;
  void* memory = TakeMetadata(sizeof(SavedArena));
  if (memory == nullptr) Misuse("no memory is left to make an arena current", &arena);
  current =
      new (memory) SavedArena{.prev = nullptr, .next = nullptr, .arena = &arena, .slot = slot.id};
  slot.scopes.Push(*current);
}

// The caller holds the slot's lock.
void SetCurrent(ThreadSlot& slot, ArenaState& arena) {
  NoteCurrentOn(arena, slot.id);
  if (slot.id == kSharedSlot) {
    SetSharedCurrent(slot, arena);
  } else {
    slot.current.set(&arena);
  }
}

void ForgetOn(ThreadSlot& slot, const ArenaState& arena) {
  std::lock_guard guard(slot.lock);
  if (slot.current.get() == &arena) slot.current.set(nullptr);
  for (SavedArena& saved : slot.scopes) {
    if (saved.arena == &arena) saved.arena = &root_arena;
  }
}

}  // namespace

ArenaState& SwapCurrent(ArenaState& arena) {
  ThreadSlot& slot = MySlot();
  std::lock_guard guard(slot.lock);
  ArenaState& previous = CurrentArenaState();
  SetCurrent(slot, LiveHeirOf(arena));
  return previous;
}

void EnterScope(ArenaState& arena, SavedArena& saved) {
  ThreadSlot& slot = MySlot();
  std::lock_guard guard(slot.lock);
  saved.arena = &CurrentArenaState();
  saved.slot = saved.arena != &root_arena ? slot.id : 0;
  if (saved.slot != 0) slot.scopes.Push(saved);
  SetCurrent(slot, LiveHeirOf(arena));
}

void LeaveScope(SavedArena& saved) {
  ThreadSlot& slot = MySlot();
  // A coroutine may leave a scope on another thread than it entered it on.
  if (saved.slot != 0 && saved.slot != slot.id) {
    std::lock_guard guard(slots[saved.slot].lock);
    slots[saved.slot].scopes.Remove(saved);
  }
  std::lock_guard guard(slot.lock);
  if (saved.slot == slot.id) slot.scopes.Remove(saved);
  SetCurrent(slot, *saved.arena);
}

void ForgetCurrent(ArenaState& arena) {
  const SlotId where = arena.current_on.load(std::memory_order_relaxed);
  if (where != kManySlots) return ForgetOn(slots[where], arena);
  for (ThreadSlot& slot : UsedSlots()) ForgetOn(slot, arena);
}

}  // namespace coppice::internal
