// Text for standard error, put together without allocating.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_MESSAGE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_MESSAGE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <string_view>

#include "runtime/memory/internal/state/arena_state.h"

namespace coppice::internal {

class Message {
 public:
  [[gnu::format(printf, 2, 3)]] Message& Add(const char* format, ...);
  // The names from the root down, in quotes. Long names and the middle of a long path are cut.
  Message& AddPath(const ArenaState& arena);
  Message& Append(const Message& other);

  std::string_view text() const { return {text_.data(), length_}; }

  // Writes and empties the text.
  void Print();
  // Prints, and aborts with no lock held: the program's crash handler may allocate or fork.
  [[noreturn]] void Abort();

 private:
  void AddName(std::string_view name);

  std::array<char, 4096> text_;
  size_t length_ = 0;
};

// Lets go of all that the calling thread holds. Relaxed: start-up sets it, and it needs no data.
extern std::atomic<void (*)()> before_abort;

// Aborts with "coppice: <mistake>" and, if there is one, the arena's path.
[[noreturn, gnu::cold]] void Misuse(const char* mistake, const ArenaState* arena = nullptr);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STATE_MESSAGE_H_
