// The search for pointers that will dangle when a subtree ends: report/escape_report.h defines
// them. Nothing here calls malloc, and no lock may be held.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPES_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPES_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "runtime/memory/internal/base/mapped_vector.h"
#include "runtime/memory/internal/checks/stack_depot.h"
#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

struct CheckedPage;

class EscapeList {
 public:
  // A copy of an arena's path in `paths_`, since the arena may end before it is printed.
  struct Path {
    size_t offset;
    uint64_t hash;
  };
  // Where a pointer is, or where it points.
  struct Place {
    const char* address;
    const char* block;  // Or the MemSpace page.
    size_t size;
    const Stack* allocated_by;  // Null if it is not known.
    const ArenaState* arena;
    Path path;
    bool in_mem_space;
  };
  struct Entry {
    Place holder;
    Place target;
  };
  // Entries whose holders have the same path and call site, as have their targets.
  using Group = std::span<const Entry>;

  // Whether an arena's subtree is about to end as well, so that it holds no escapes.
  using IsDoomed = absl::FunctionRef<bool(const ArenaState&)>;

  // Lists the escapes into `top` and its descendants. False if the OS has no memory for that.
  bool Find(ArenaState& top, IsDoomed is_doomed);
  std::span<const Entry> entries() const { return {entries_.begin(), entries_.end()}; }

  // Drops those whose holder has been freed or overwritten since Find.
  void DropMended();
  // Drops those whose holder is in the block that contains `address`.
  void DropHeldBeside(const void* address);

  // The largest first. It reorders the entries.
  void ForEachGroup(absl::FunctionRef<void(Group)> visit);
  // Writes a few lines, in parts.
  void Describe(Group group, absl::FunctionRef<void(std::string_view)> write) const;

 private:
  // The steps of Find, under the world's lock.
  void ScanHolders(IsDoomed is_doomed);
  void ScanBlock(CheckedPage& page, size_t index);
  void ReturnFreedBlocks();
  void KeepLiveTargets();
  bool IsInSubtree(const ArenaState* arena) const;
  Path PathOf(const ArenaState& arena);

  MappedVector<ArenaState*> subtree_;  // Sorted.
  MappedVector<Entry> entries_;
  MappedVector<char> paths_;  // Each ends with a NUL.
  const ArenaState* last_arena_ = nullptr;
  Path last_path_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_ESCAPES_H_
