// An arena addressed by offsets, for memory that outlives a process or is shared between several.
//
// A region is the user's reserved prefix, a header, then `capacity` bytes of data. An offset counts
// from the start of the prefix, so it means the same at any address and in any process. With
// `max_capacity` the data grows when it is full; no address moves, and every process follows.
//
// Any thread of any process may call any method at any time, except those that say the region must
// be quiet. None takes a lock or waits for another process. A process that is killed may leak the
// blocks that it held, or was allocating or freeing, and harms nothing else.

#ifndef COPPICE_RUNTIME_OFFSET_OFFSET_ARENA_H_
#define COPPICE_RUNTIME_OFFSET_OFFSET_ARENA_H_

#if __cplusplus < 202002L
#error "Coppice needs C++20: pass -std=c++20"
#endif

#include <atomic>
#include <cstdint>
#include <memory>
#include <new>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "runtime/offset/offset.h"
#include "runtime/offset/options.h"

namespace coppice {

// In bytes, but for `free_segments`. `in_use`, `available` and `discarded` add up to the capacity,
// rounded up to 8.
struct OffsetArenaStats {
  uint64_t in_use = 0;
  uint64_t available = 0;  // In free segments and above the cursor.
  uint64_t discarded = 0;
  uint64_t free_segments = 0;
  uint64_t largest_free_segment = 0;
};

// A counted handle: copies share the region, which is unmapped when the last one goes.
class OffsetArena {
 public:
  // Private to this process.
  static absl::StatusOr<OffsetArena> CreateOnHeap(OffsetArenaOptions options);

  // Shared with the processes forked from this one afterwards.
  static absl::StatusOr<OffsetArena> CreateAnonymous(OffsetArenaOptions options);

  // The file appears complete, with its disk space reserved, or not at all. An existing file is
  // kAlreadyExists; a full disk is kResourceExhausted.
  static absl::StatusOr<OffsetArena> CreateFile(const std::string& path,
                                                OffsetArenaOptions options);

  // Refuses, and leaves as it was, a file that is foreign (kInvalidArgument), cut short or damaged
  // (kDataLoss), or newer than this release (kUnimplemented).
  static absl::StatusOr<OffsetArena> OpenFile(const std::string& path);
  static absl::StatusOr<OffsetArena> OpenFile(const std::string& path, OffsetOpenOptions options);

  // Opens the file, or creates it if there is none. Callers that race all get the same file. One
  // that exists keeps the options with which it was made.
  static absl::StatusOr<OffsetArena> OpenOrCreateFile(const std::string& path,
                                                      OffsetArenaOptions options);

  // Returns the offset, never 0, of an uninitialized block. Its size is rounded up to 8, and is at
  // least 8. It is aligned to 8, or to `alignment`: a power of two up to 4,096. Fails with
  // kResourceExhausted if nothing can hold it and the region cannot grow, kUnavailable after
  // `max_retries` lost races, and kDataLoss if the free map is damaged.
  absl::StatusOr<uint64_t> Allocate(uint64_t size);
  absl::StatusOr<uint64_t> Allocate(uint64_t size, uint64_t alignment);

  // Gives back a block, with the size that it was asked for. Offset 0 is ignored. So is a block
  // that is out of range or already free, which `TryFree` reports.
  void Free(uint64_t offset, uint64_t size);
  absl::Status TryFree(uint64_t offset, uint64_t size);

  // The address of an offset in this process; `At(0)` is the reserved prefix. Null unless the
  // `size` bytes from there lie within the region, so offsets read from a file can be checked.
  void* At(uint64_t offset, uint64_t size = 0) const {
    const View& view = *view_;
    const uint64_t end = view.end.load(std::memory_order_relaxed);
    return offset <= end && size <= end - offset ? view.base + offset : AtNewEnd(offset, size);
  }

  // Null for an offset that is null, misaligned or out of range.
  template <class T>
  T* At(Offset<T> offset) const {
    if (!offset || offset.value() % alignof(T) != 0) return nullptr;
    return static_cast<T*>(At(offset.value(), sizeof(T)));
  }

  // The inverse of `At`, for an address in the region.
  uint64_t OffsetOf(const void* address) const {
    return static_cast<const char*>(address) - view_->base;
  }

  // T must hold no pointers, virtual functions' included.
  template <class T, class... Args>
  absl::StatusOr<Offset<T>> New(Args&&... args) {
    const absl::StatusOr<uint64_t> offset = Allocate(sizeof(T), alignof(T));
    if (!offset.ok()) return offset.status();
    Construct<T>(view_->base + *offset, std::forward<Args>(args)...);
    return Offset<T>(*offset);
  }

  template <class T>
  void Delete(Offset<T> offset) {
    Free(offset.value(), sizeof(T));
  }

  // The object of this name, made as by `New` if there is none. Callers that race all get the same
  // one, fully built; each may build a candidate, and the losers' are freed. It lasts until
  // `Clear`, and must not be deleted. A name is up to 65,535 bytes of any value. If its object has
  // another size or alignment than T, that is kInvalidArgument.
  template <class T, class... Args>
  absl::StatusOr<Offset<T>> FindOrCreate(std::string_view name, Args&&... args) {
    const absl::StatusOr<uint64_t> offset =
        FindOrBuild(name, sizeof(T), alignof(T),
                    [&](void* place) { Construct<T>(place, std::forward<Args>(args)...); });
    if (!offset.ok()) return offset.status();
    return Offset<T>(*offset);
  }

  // Null unless `FindOrCreate` would find the object.
  template <class T>
  Offset<T> Find(std::string_view name) const {
    return Offset<T>(FindOrZero(name, sizeof(T), alignof(T)));
  }

  // One offset kept in the header, from which the user finds the rest; at first 0. Whoever reads a
  // root sees all that was written before it was set.
  uint64_t root() const;
  absl::Status SetRoot(uint64_t offset);
  // Sets the root only if it is `expected`, and returns whether it was.
  absl::StatusOr<bool> CompareAndSetRoot(uint64_t expected, uint64_t offset);

  uint64_t capacity() const;
  uint64_t max_capacity() const;  // 0 if the region does not grow by itself.
  uint64_t reserved() const;
  uint64_t data_offset() const;  // Where the data begins.
  uint64_t cursor() const;       // How many bytes of data lie below the cursor.
  uint64_t discarded() const;    // Bytes that were freed, but are lost until `Clear`.
  uint64_t min_segment_size() const;
  Recycling recycling() const;
  bool read_only() const;  // If so, whatever would change the region is kFailedPrecondition.

  // Reads the whole free map, and so finds any damage to it. Exact when the region is quiet.
  absl::StatusOr<OffsetArenaStats> Stats() const;

  // Gives up the free segments, and counts them as discarded.
  absl::Status DiscardFreeList();

  // Frees every block and name, and sets the root to 0. The prefix and the capacity stay. The
  // region must be quiet.
  absl::Status Clear();

  // Returns once a file is on disk. Does nothing for other backings.
  absl::Status Flush();

  // `Flush`, having stored a checksum of the prefix, the data and the arena's own records. By it
  // `ChangedSinceFlush` tells, in any process and after a crash or a power cut too, whether
  // anything was changed since, even through a pointer; without one it says true. Both read all
  // that is in use, and the region must be quiet.
  absl::Status FlushWithChecksum();
  bool ChangedSinceFlush() const;

  // Grows or truncates the region, which must be quiet. Offsets stay valid; addresses do not, even
  // after a failure. Copies of this handle follow. A file that is open anywhere else, in a forked
  // process too, is kUnavailable. Processes that share an anonymous region keep the old one.
  // Cutting off a block that is not free is kFailedPrecondition. A `single_thread` handle does not
  // notice forked processes.
  //
  // A region with a `max_capacity` cannot be made larger than that (kInvalidArgument). Up to there,
  // growing it is like growth by itself: it need not be quiet or alone, and no address moves.
  absl::Status Resize(uint64_t capacity);

 private:
  struct View {
    char* base = nullptr;
    std::atomic<uint64_t> end = 0;  // Of the data, when we last looked.
  };
  class State;

  explicit OffsetArena(std::shared_ptr<View> view) : view_(std::move(view)) {}
  State& state() const;

  template <class T, class... Args>
  static void Construct(void* place, Args&&... args) {
    static_assert(std::is_trivially_destructible_v<T> && !std::is_polymorphic_v<T>);
    if constexpr (std::is_aggregate_v<T>) {
      ::new (place) T{std::forward<Args>(args)...};
    } else {
      ::new (place) T(std::forward<Args>(args)...);
    }
  }

  // `At`, after looking whether the region has grown.
  [[gnu::cold]] void* AtNewEnd(uint64_t offset, uint64_t size) const;

  absl::StatusOr<uint64_t> FindOrBuild(std::string_view name, uint64_t size, uint64_t alignment,
                                       absl::FunctionRef<void(void*)> build);
  uint64_t FindOrZero(std::string_view name, uint64_t size, uint64_t alignment) const;

  std::shared_ptr<View> view_;  // A State.
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_OFFSET_OFFSET_ARENA_H_
