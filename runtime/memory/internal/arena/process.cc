#include "runtime/memory/internal/arena/process.h"

#include <pthread.h>
#include <unistd.h>

#include <cstdlib>
#include <mutex>
#include <string_view>
#include <utility>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/debugger_layout.h"
#include "runtime/memory/internal/arena/escape_watch.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/checks/checked_page.h"
#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/heaps/tuning.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/pages/span_pool.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

constinit ArenaState root_arena(kFirstThreadSlot, "process");

namespace {

constinit SpinLock registry_lock;
constinit ThreadSlot* vacant = nullptr;
constinit pthread_key_t exit_key{};
// Relaxed: the registry's lock publishes the key, and exit must not wait for that lock.
constinit Relaxed<bool> has_exit_key;
// The process that the slots' thread ids belong to. Guarded by the registry's lock.
constinit pid_t ids_process = 0;
// The thread that has reserved every lock for a fork. Relaxed: each thread looks only for itself.
constinit Relaxed<pthread_t> forking_thread;

void LockWorld() {
  registry_lock.lock();
  BumpSpaceRegistryLock().lock();
  for (ThreadSlot& slot : UsedSlots()) slot.lock.lock();
}

void UnlockWorld() {
  for (ThreadSlot& slot : UsedSlots()) slot.lock.unlock();
  BumpSpaceRegistryLock().unlock();
  registry_lock.unlock();
}

std::array<SpinLock*, 5> PoolLocks() {
  return {&EndedPagesLock(), &ChunkPoolLock(), &SampleTableLock(), &MetadataPoolLock(),
          &SpanPoolLock()};
}

// In the order in which they are taken.
void OnEveryLock(
    void (SpinLock::*act)(), void (*after_slots)() = [] {}) {
  (registry_lock.*act)();
  (BumpSpaceRegistryLock().*act)();
  for (ThreadSlot& slot : UsedSlots()) (slot.lock.*act)();
  after_slots();
  for (SpinLock* lock : PoolLocks()) (lock->*act)();
}

void LetGoOfEverything() {
  this_gate->Leave();
  OnEveryLock(&SpinLock::Abandon);
}

// The locks are reserved, not held, because fork handlers that are older than ours run inside ours
// and may allocate.
void BeforeFork() {
  // A lone thread has nobody to shut out, and may be in a signal handler that interrupted us.
  if (IsSingleThreaded()) return;
  MySlot();  // Or an older handler would add a slot, whose lock is not reserved.
  if (&LockStreams != nullptr) LockStreams();
  OnEveryLock(&SpinLock::Reserve, PauseAll);
  forking_thread.set(pthread_self());
}

void EndFork(bool in_child) {
  forking_thread.set({});
  OnEveryLock(&SpinLock::EndReservation);
  if (&UnlockStreams != nullptr) UnlockStreams(in_child);
}

void AfterFork() {
  if (forking_thread.get() == pthread_self()) EndFork(/*in_child=*/false);
}

// The other threads are gone. Their slots stay owned and paused, since a thread may have been
// ending an arena; their caches and pages are still collected and released.
void AfterForkInChild() {
  if (forking_thread.get() != pthread_self()) return;
  ids_process = 0;  // In a new namespace, the child may have its parent's number.
  for (ThreadSlot& slot : UsedSlots()) {
    if (slot.id != this_slot && slot.owned.get()) {
      slot.lost = true;
      slot.scopes = {};
    }
  }
  BumpSpace::ForgetThoseOfVanishedThreads();
  EndFork(/*in_child=*/true);
}

// The caller holds the registry's lock.
void Vacate(ThreadSlot& slot) {
  std::lock_guard guard(slot.lock);
  slot.thread_id = 0;
  slot.current.set(nullptr);
  slot.owned.set(false);
  CloseGate(slot);
  TidySlot(slot, Effort::kCaches);
  orphan_epoch.fetch_add(1, std::memory_order_relaxed);
  slot.next_vacant = std::exchange(vacant, &slot);
}

void LeaveSlot(void* slot) {
  this_slot = kNoSlot;
  this_gate = &closed_gate;
  this_thread.exited = true;
  std::lock_guard guard(registry_lock);
  Vacate(*static_cast<ThreadSlot*>(slot));
}

// After _Fork, clone or vfork no handler has run, and the old id of a live thread would look like
// a dead one's. The caller holds the registry's lock.
void ForgetIdsOfOtherProcesses() {
  const pid_t process = getpid();
  if (std::exchange(ids_process, process) == process) return;
  for (ThreadSlot& slot : UsedSlots()) slot.thread_id = 0;
}

// A thread that first allocates in its last round of TLS destructors never gets to leave its slot.
// Looking at two slots for each one that would be added keeps such slots few.
void VacateSomeAbandoned() {
  static constinit size_t next = 0;
  const std::span<ThreadSlot> used = UsedSlots();
  for (int i = 0; i < 2; ++i) {
    ThreadSlot& slot = used[next++ % used.size()];
    if (slot.thread_id != 0 && os::ThreadHasEnded(slot.thread_id)) Vacate(slot);
  }
}

CheckLevel ChecksFromEnvironment() {
  const char* text = secure_getenv("COPPICE_CHECKS");
  const std::string_view value = text != nullptr ? text : "";
  if (value == "hardened") return CheckLevel::kHardened;
  if (value == "debug") return CheckLevel::kDebug;
  if (!value.empty() && value != "none") {
    Message()
        .Add("coppice: COPPICE_CHECKS is '%.80s', not none, hardened or debug; checks are off\n",
             text)
        .Print();
  }
  return CheckLevel::kNone;
}

// As early as possible: fork handlers that were registered later may allocate.
[[gnu::constructor(101)]] void AtLoad() { InitializeProcess(); }

// After dlclose, an exiting thread must not call into this library.
[[gnu::destructor(101)]] void AtUnload() {
  if (!has_exit_key.get()) return;
  has_exit_key.set(false);
  pthread_key_delete(exit_key);
}

}  // namespace

void InitializeProcess() {
  if (slots_end.load(std::memory_order_acquire) != 0) return;
  {
    std::lock_guard guard(registry_lock);
    if (slots_end.load(std::memory_order_relaxed) != 0) return;
    KeepDebuggerLayout();
    sanitizer::Detect();
    root_arena.checks = ChecksFromEnvironment();
    root_arena.home.bins = InitialBins(root_arena);
    ChooseCheckSecrets();
    TuneFromEnvironment();
    WatchEscapesIfAsked();
    SampleIfAsked();
    os::PrepareProcessFence();
    before_abort.store(LetGoOfEverything, std::memory_order_relaxed);
    has_exit_key.set(pthread_key_create(&exit_key, LeaveSlot) == 0);
    slots[kSharedSlot].id = kSharedSlot;
    // The root's home shard names the first thread's slot, so that slot exists from the start.
    vacant = &slots[kFirstThreadSlot];
    vacant->id = kFirstThreadSlot;
    slots_end.store(kFirstThreadSlot + 1, std::memory_order_release);
  }
  pthread_atfork(BeforeFork, AfterFork, AfterForkInChild);
}

ThreadSlot& ClaimSlot() {
  if (this_thread.exited || this_thread.current != nullptr) return slots[kSharedSlot];
  InitializeProcess();
  if (this_slot != kNoSlot) return slots[this_slot];  // pthread_atfork has called malloc.
  ThreadSlot* slot = nullptr;
  bool watch_exit = false;
  {
    std::lock_guard guard(registry_lock);
    const size_t end = slots_end.load(std::memory_order_relaxed);
    ForgetIdsOfOtherProcesses();
    if (vacant == nullptr) VacateSomeAbandoned();
    if (vacant != nullptr) {
      slot = vacant;
      vacant = slot->next_vacant;
    } else if (end < kMaxSlots) {
      slot = &slots[end];
      slot->id = static_cast<SlotId>(end);
      slots_end.store(end + 1, std::memory_order_release);
    } else {
      return slots[kSharedSlot];
    }
    slot->thread_id = os::ThreadId();
    watch_exit = has_exit_key.get();
  }
  {
    std::lock_guard guard(slot->lock);
    slot->owned.set(true);
    OpenGate(*slot);
  }
  this_slot = slot->id;
  this_gate = &slot->gate;
  if (watch_exit) pthread_setspecific(exit_key, slot);
  return *slot;
}

WorldLock::WorldLock() { LockWorld(); }
WorldLock::~WorldLock() { UnlockWorld(); }

}  // namespace coppice::internal
