// Named arenas in a tree, and their blocks.
//
// Any thread may create arenas, allocate, free and read statistics at any time. Destroy and Reset
// need the subtree to be quiet: no other thread is using it. MergeIntoParent needs the same, but
// other threads may go on freeing. Threads that used an arena earlier have nothing to release.
//
// A function that says "never null" calls the out-of-memory handler when it fails; see
// out_of_memory.h. Misuse that the runtime notices ends the program with a message.

#ifndef COPPICE_RUNTIME_MEMORY_ARENA_H_
#define COPPICE_RUNTIME_MEMORY_ARENA_H_

#if __cplusplus < 201703L
#error "Coppice needs C++17 or later: pass -std=c++17"
#endif

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <string_view>
#include <type_traits>
#include <utility>

// These headers are C++17 but for [[likely]], which both compilers honour there too.
#ifdef __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wc++20-extensions"
#endif
#include "runtime/memory/internal/arena/blocks.h"
#include "runtime/memory/internal/arena/cleanups.h"
#include "runtime/memory/internal/arena/construct.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/slots/fast_path.h"
#ifdef __clang__
#pragma clang diagnostic pop
#endif

namespace coppice {

// How closely an arena watches for mistakes. COPPICE_CHECKS=hardened|debug sets the root's.
enum class Checks {
  kInherit,
  kNone,
  kHardened,  // Catches double, interior and foreign frees, and overflows of one byte.
  kDebug,     // Also writes after free; records call stacks for reports of mistakes and leaks.
};

struct ArenaOptions {
  // The step by which a busy arena grows. 0 inherits it; the root's is 64 KiB.
  size_t page_size = 0;
  // Caps the bytes held by the arena and its descendants together. 0 is no limit.
  size_t limit = 0;
  Checks checks = Checks::kInherit;
  // Keeps the subtree's figures in Stats, as a limit does.
  bool track_subtree = false;
};

// One arena's figures, without its descendants'. They are exact while it is quiet.
struct ArenaStats {
  size_t allocated = 0;  // The bytes that it holds.
  size_t available = 0;  // allocated - in_use.
  size_t in_use = 0;     // The usable bytes of its live blocks.
  size_t peak = 0;       // The most that it has held.
  size_t page_size = 0;
  size_t small_pages = 0;
  size_t large_pages = 0;
  // With its descendants, those that have ended included. They are kept for the root, and for an
  // arena with a limit or track_subtree; otherwise they are 0. The root's peak is right to within
  // 256 KiB a thread.
  size_t subtree_allocated = 0;
  size_t subtree_peak = 0;
};

class Arena {
 public:
  // The process arena. It is the root of the tree, and never ends.
  static Arena* Root() { return reinterpret_cast<Arena*>(&internal::root_arena); }

  // Never null. A null parent is the root. The name is copied; an empty one becomes <anonymous>.
  static Arena* Create(std::string_view name, Arena* parent = nullptr, ArenaOptions options = {});
  static Arena* TryCreate(std::string_view name, Arena* parent = nullptr,
                          ArenaOptions options = {}) noexcept;

  // Runs the subtree's destructors and callbacks, children's first and each arena's newest first,
  // and then releases all its blocks. Those may allocate, free, and end other arenas, but not
  // throw. Wherever the arena is still current, the root takes its place.
  void Destroy() noexcept;
  // The same, but the arena stays, empty.
  void Reset() noexcept;
  // Ends the arena and its descendants. Their blocks, free space, destructors and MemSpaces pass to
  // the parent; nothing moves, and each block keeps the checks that it was allocated with.
  void MergeIntoParent() noexcept;

  // Moves the arena, with its subtree, beneath `parent`; null is the root. Nothing moves in memory,
  // and it keeps its options. False, with nothing changed, if a limit there would be passed. Other
  // threads may go on allocating and freeing, but not end the arena or either parent.
  bool Reparent(Arena* parent) noexcept;
  // 0 is no limit. One below what the subtree holds only stops its growth. Any thread may call.
  void SetLimit(size_t limit) noexcept;

  // Never null. A block is 16-aligned if `size` is a multiple of 16, and 8-aligned otherwise.
  [[gnu::returns_nonnull]] void* Allocate(size_t size);
  // Never null. An alignment that is no power of two is a failure.
  [[gnu::returns_nonnull]] void* Allocate(size_t size, size_t alignment);
  // Null on failure.
  void* TryAllocate(size_t size) noexcept;
  void* TryAllocate(size_t size, size_t alignment) noexcept;

  // Constructs a T, with braces if it is an aggregate. If T has a destructor, that runs when the
  // arena ends, and the object must not be freed before.
  template <typename T, typename... Args>
  T* New(Args&&... args);
  // The same for `count` value-initialized objects, which are destroyed last first.
  template <typename T>
  T* NewArray(size_t count);

  // A copy with a NUL after it.
  char* CopyString(std::string_view text);
  // As printf, into a block of exactly the right size.
  [[gnu::format(printf, 2, 3)]] char* Format(const char* format, ...);

  // Calls `callback()` when the arena is destroyed or reset.
  template <typename Callback>
  void OnDestroy(Callback callback);

  std::string_view name() const { return state_.name; }
  // Null for the root.
  Arena* parent() const { return reinterpret_cast<Arena*>(state_.parent); }
  // Never kInherit.
  Checks checks() const;
  ArenaStats Stats() const;

  Arena() = delete;
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena() = delete;

 private:
  [[noreturn, gnu::cold]] static void FailToCreate(Arena* parent);
  // Each calls the handler rather than return null.
  [[gnu::returns_nonnull]] void* AllocateSlow(size_t size);
  [[gnu::returns_nonnull]] void* AllocateSlow(size_t size, size_t alignment);
  [[gnu::returns_nonnull]] void* AllocateRecord(size_t size);

  void* AllocateFast(size_t size, size_t alignment);
  // Calls construct(memory) for `count` objects of type T, and registers their destructors.
  template <typename T, typename Construct>
  T* Make(size_t count, Construct construct);

  internal::ArenaState state_;
};

// Returns a block to its arena, from any thread. Ignores null.
inline void Free(void* block) noexcept { internal::FreeFast(block); }

// Resizes a block within its arena, in place if it can; a null block is allocated in the current
// arena. An alignment above 16 is not kept. Never null; after a failure the block is as it was.
[[gnu::returns_nonnull]] void* Reallocate(void* block, size_t size);
void* TryReallocate(void* block, size_t size) noexcept;

// At least what was asked for; 0 for null, and for memory that is no arena's block.
size_t UsableSize(const void* block) noexcept;

// The arena that owns a live block, given any address in it. Null for memory that is not ours.
Arena* OwnerOf(const void* address) noexcept;

// Gives unused memory back to the OS now, what idle threads have cached included.
void Trim() noexcept;

// Whether memory taken from now on may get huge pages. It may at first, unless
// COPPICE_HUGE_PAGES=0.
void SetHugePages(bool allowed) noexcept;
// Memory goes back to the OS when it has lain unused for once to twice this long; with 0, a page
// goes back as soon as it is empty. It is 500 ms at first, or COPPICE_PURGE_MS.
void SetPurgeDelay(std::chrono::milliseconds delay) noexcept;

// Owns an arena, and destroys it. It becomes null by itself if the arena ends otherwise: with its
// parent, or through Destroy or MergeIntoParent.
class UniqueArena {
 public:
  UniqueArena() = default;
  explicit UniqueArena(Arena* arena) { reset(arena); }
  UniqueArena(UniqueArena&& other) noexcept { reset(other.release()); }
  UniqueArena& operator=(UniqueArena&& other) noexcept {
    reset(other.release());
    return *this;
  }
  ~UniqueArena();

  Arena* get() const { return reinterpret_cast<Arena*>(state_); }
  Arena* operator->() const { return get(); }
  Arena& operator*() const { return *get(); }
  explicit operator bool() const { return state_ != nullptr; }

  // Gives up the arena without ending it.
  Arena* release() noexcept;
  void reset(Arena* arena = nullptr) noexcept;

 private:
  internal::ArenaState* state_ = nullptr;
};

inline UniqueArena MakeArena(std::string_view name, Arena* parent = nullptr,
                             ArenaOptions options = {}) {
  return UniqueArena(Arena::Create(name, parent, options));
}

// Implementation.

namespace internal {

inline ArenaState& StateOf(const Arena* arena) {
  return *reinterpret_cast<ArenaState*>(const_cast<Arena*>(arena));
}
inline ArenaState& StateOrRoot(const Arena* arena) { return arena ? StateOf(arena) : root_arena; }
inline Arena* ArenaOf(const ArenaState* state) {
  return reinterpret_cast<Arena*>(const_cast<ArenaState*>(state));
}

// For allocators that hold an Arena*. After the arena has merged, allocations through that pointer
// go to the arena that has its blocks, for as long as those live.
inline void KeepAddressAfterMerge(Arena* arena) {
  Relaxed<bool>& keep = StateOf(arena).home.keep_address;
  if (!keep.get()) keep.set(true);
}

// The arena that such a pointer stands for now.
inline Arena* HeirOf(const Arena* arena) {
  const ArenaState* heir = &StateOf(arena);
  while (heir->life == Life::kMerged) heir = heir->parent;
  return ArenaOf(heir);
}

}  // namespace internal

inline Arena* Arena::TryCreate(std::string_view name, Arena* parent,
                               ArenaOptions options) noexcept {
  if (options.page_size == 0 && options.limit == 0 && options.checks == Checks::kInherit &&
      !options.track_subtree) {
    return internal::ArenaOf(internal::CreateArena(name, internal::StateOrRoot(parent)));
  }
  return internal::ArenaOf(internal::CreateArena(
      name, internal::StateOrRoot(parent),
      {options.page_size, options.limit, static_cast<internal::CheckLevel>(options.checks),
       options.track_subtree}));
}

inline Arena* Arena::Create(std::string_view name, Arena* parent, ArenaOptions options) {
  Arena* arena = TryCreate(name, parent, options);
  if (arena == nullptr) FailToCreate(parent);
  return arena;
}

inline void Arena::Destroy() noexcept { internal::DestroyArena(state_); }

inline UniqueArena::~UniqueArena() {
  if (Arena* arena = release()) internal::DestroyArena(internal::StateOf(arena), this);
}

inline Arena* UniqueArena::release() noexcept {
  if (state_ != nullptr) state_->handle = nullptr;
  return internal::ArenaOf(std::exchange(state_, nullptr));
}

inline void UniqueArena::reset(Arena* arena) noexcept {
  Arena* old = release();
  if (arena != nullptr) {
    state_ = &internal::StateOf(arena);
    internal::SetHandle(*state_, &state_);
  }
  if (old != nullptr && old != arena) old->Destroy();
}

[[gnu::always_inline]] inline void* Arena::Allocate(size_t size) {
  void* block = internal::AllocateFast(state_, size);
  return block != nullptr ? block : AllocateSlow(size);
}

[[gnu::always_inline]] inline void* Arena::TryAllocate(size_t size) noexcept {
  void* block = internal::AllocateFast(state_, size);
  return block != nullptr ? block : internal::AllocateSlow(state_, size);
}

[[gnu::always_inline]] inline void* Arena::AllocateFast(size_t size, size_t alignment) {
  const bool natural = alignment <= 16 && internal::IsPowerOfTwo(alignment);
  if (!natural || size > internal::kMaxSmallSize) return nullptr;
  return internal::AllocateFast(state_, internal::RoundUp(size, alignment));
}

[[gnu::always_inline]] inline void* Arena::Allocate(size_t size, size_t alignment) {
  void* block = AllocateFast(size, alignment);
  return block != nullptr ? block : AllocateSlow(size, alignment);
}

[[gnu::always_inline]] inline void* Arena::TryAllocate(size_t size, size_t alignment) noexcept {
  void* block = AllocateFast(size, alignment);
  return block != nullptr ? block : internal::AllocateAligned(state_, size, alignment);
}

template <typename T, typename Construct>
T* Arena::Make(size_t count, Construct construct) {
  constexpr size_t kEach = sizeof(T);  // NOLINT(bugprone-sizeof-expression): T may be a pointer.
  const size_t size = count <= SIZE_MAX / kEach ? count * kEach : SIZE_MAX;
  internal::PendingBlock block(Allocate(size, alignof(T)));
  if constexpr (std::is_trivially_destructible_v<T>) {
    T* objects = construct(block.get());
    block.Keep();
    return objects;
  } else {
    // The record comes first, so that no failure can leave an object without its destructor.
    using Record = internal::DestructorCleanup<T>;
    internal::PendingBlock record(AllocateRecord(sizeof(Record)));
    T* objects = construct(block.get());
    block.Keep();
    internal::AddCleanup(state_, *::new (record.Keep()) Record(objects, count));
    return objects;
  }
}

template <typename T, typename... Args>
T* Arena::New(Args&&... args) {
  return Make<T>(
      1, [&](void* memory) { return internal::Construct<T>(memory, std::forward<Args>(args)...); });
}

template <typename T>
T* Arena::NewArray(size_t count) {
  return Make<T>(count, [count](void* memory) {
    std::uninitialized_value_construct_n(static_cast<std::remove_cv_t<T>*>(memory), count);
    return static_cast<T*>(memory);
  });
}

template <typename Callback>
void Arena::OnDestroy(Callback callback) {
  using Record = internal::CallbackCleanup<Callback>;
  constexpr bool kSmall = sizeof(Record) <= internal::kMaxDirectSize;
  constexpr bool kFitsRecord = kSmall && alignof(Record) <= 16;
  internal::PendingBlock memory(kFitsRecord ? AllocateRecord(sizeof(Record))
                                            : Allocate(sizeof(Record), alignof(Record)));
  auto* record = ::new (memory.get()) Record(std::move(callback));
  memory.Keep();
  internal::AddCleanup(state_, *record);
}

}  // namespace coppice

#endif  // COPPICE_RUNTIME_MEMORY_ARENA_H_
