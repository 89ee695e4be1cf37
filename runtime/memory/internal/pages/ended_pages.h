// The quarantine for the pages of debug arenas that have ended. They take no memory there, and any
// access faults. The oldest are reused when it is full. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_ENDED_PAGES_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_ENDED_PAGES_H_

#include <array>
#include <cstddef>

#include "runtime/memory/internal/base/spin_lock.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

// Adjacent pages of one arena. gdb reads these.
struct EndedRange {
  char* base;
  size_t bytes;
  EndedRange* newer;
  std::array<char, 232> path;  // The arena's, in quotes, with a NUL; a long one loses its front.
};
extern EndedRange* oldest_ended_range;

// Takes an arena's pages in place of GiveExtent. They are protected by the time it is destroyed.
class EndedPages {
 public:
  explicit EndedPages(const ArenaState& arena) : arena_(arena) {}
  EndedPages(const EndedPages&) = delete;
  EndedPages& operator=(const EndedPages&) = delete;
  ~EndedPages() { Flush(); }

  void Add(char* base, size_t bytes);

 private:
  struct Piece {
    char* base;
    size_t bytes;
  };

  void Flush();

  const ArenaState& arena_;
  // Gathered so that neighbours, which seldom come in order, can be joined.
  std::array<Piece, 256> pieces_;
  size_t count_ = 0;
};

// Adds the path of the arena that ended, if `address` is in the quarantine. Returns whether it is.
bool AddPathOfEndedOwner(const void* address, Message& message);

// For when the OS has refused memory or addresses.
void ReleaseEndedPages();

SpinLock& EndedPagesLock();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_ENDED_PAGES_H_
