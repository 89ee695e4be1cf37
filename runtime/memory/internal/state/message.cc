#include "runtime/memory/internal/state/message.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>

namespace coppice::internal {

constinit std::atomic<void (*)()> before_abort{nullptr};

Message& Message::Add(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int wanted = vsnprintf(text_.data() + length_, text_.size() - length_, format, arguments);
  va_end(arguments);
  length_ = std::min(length_ + static_cast<size_t>(std::max(wanted, 0)), text_.size() - 1);
  return *this;
}

void Message::AddName(std::string_view name) {
  constexpr size_t kLongest = 120;
  for (const char c : name.substr(0, kLongest)) {
    const auto byte = static_cast<unsigned char>(c);
    Add(byte < 0x20 || byte == 0x7f ? "\\x%02x" : "%c", byte);
  }
  if (name.size() > kLongest) Add("...");
}

Message& Message::AddPath(const ArenaState& arena) {
  std::array<const ArenaState*, 8> nearest{};
  size_t count = 0;
  const ArenaState* above = &arena;
  for (; above != nullptr && count < nearest.size(); above = above->parent) {
    nearest[count++] = above;
  }
  Add(above != nullptr ? "'.../" : "'");
  while (count-- > 0) {
    AddName(nearest[count]->name);
    Add(count > 0 ? "/" : "'");
  }
  return *this;
}

Message& Message::Append(const Message& other) {
  return Add("%.*s", static_cast<int>(other.length_), other.text_.data());
}

void Message::Print() {
  for (size_t done = 0; done < length_;) {
    const ssize_t written = write(STDERR_FILENO, text_.data() + done, length_ - done);
    if (written < 0 && errno == EINTR) continue;
    if (written <= 0) break;
    done += static_cast<size_t>(written);
  }
  length_ = 0;
}

void Message::Abort() {
  Print();
  if (const auto let_go = before_abort.load(std::memory_order_relaxed)) let_go();
  std::abort();
}

void Misuse(const char* mistake, const ArenaState* arena) {
  Message message;
  message.Add("coppice: %s", mistake);
  if (arena != nullptr) message.Add(": arena ").AddPath(*arena);
  message.Add("\n").Abort();
}

}  // namespace coppice::internal
