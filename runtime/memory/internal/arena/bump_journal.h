// What a MemSpace has done since its first mark, apart from moving its cursor, so that a rewind can
// undo it. The entries are records in the owner's memory, and go when that does.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_JOURNAL_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_JOURNAL_H_

#include <cstddef>
#include <cstdint>

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

class BumpJournal {
 public:
  enum class Event : uint8_t {
    kFiledTail,
    kTookTail,
    kTookPage,
    kExposedBlock,  // To a sanitizer.
    kRewound,       // Past a mark, which is stale from then on.
    kSampledBlock,  // For the heap profile. These are noted before the first mark too.
  };

  struct Entry {
    Event event;
    // The space's two counts of bytes at the time. `in_use` never falls from an entry to a newer.
    size_t in_use;
    size_t ever;
    // The tail, page or block.
    char* base;
    size_t size;
    void* previous_tail;  // For kTookTail: the one before it in its list, if any.
    Entry* older = nullptr;
  };

  // Null if there is none.
  const Entry* newest() const { return newest_; }

  // Makes sure that the next `count` calls of Push succeed. False if there is no memory.
  bool Reserve(ArenaState& owner, size_t count);
  void Push(const Entry& entry);
  void Pop();
  // Frees every record. If the owner has released them, assign an empty journal instead.
  void Release();

 private:
  Entry* newest_ = nullptr;
  Entry* spares_ = nullptr;
  size_t spare_count_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_BUMP_JOURNAL_H_
